package safety

import (
	"context"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
)

// endedRun returns a run without clients, whose time is up.
func endedRun(t *testing.T, c *rigtest.Cluster, faults ...rig.Fault) *run {
	active, end := context.WithCancel(t.Context())
	end()
	r := &run{
		Options: Options{Faults: faults, Settle: 20 * time.Second},
		cluster: c.Cluster, watcher: c.Peers(), founded: len(c.Nodes()), began: time.Now(), active: active,
		noTransient: semaphore.NewWeighted(1), writing: semaphore.NewWeighted(allWriters),
	}
	r.pausing = wait.NewMutex()
	return r
}

func TestAReplacedDiskReturnsThoughTheClusterNeverGetsHealthy(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(5), func(t *testing.T, c *rigtest.Cluster) {
		r, rng := endedRun(t, c), stream(1, damageStream, 0)
		disk := must.Have(os.Stat(r.dataDir("node1")))
		must.Succeed(t, r.restartAfter(t.Context(), rng, []cluster.NodeName{"node1"}, r.unmount))
		c.AwaitReady()
		c.Kill("node2")

		settling, cancel := context.WithTimeout(t.Context(), r.Settle)
		defer cancel()
		must.Succeed(t, r.remountReplaced(settling, rng, "node1", false))
		if !os.SameFile(disk, must.Have(os.Stat(r.dataDir("node1")))) {
			t.Error("the disk has not returned")
		}
		if len(r.problems) != 1 || !strings.Contains(r.problems[0], "does not get healthy without that disk") {
			t.Errorf("the problems are %q", r.problems)
		}
	})
}

func TestASoloFaultWaitsForTheLastTransientOne(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(3), func(t *testing.T, c *rigtest.Cluster) {
		const lasts = 10 * time.Second
		r := endedRun(t, c, rig.SlowLink)
		must.Succeed(t, r.noTransient.Acquire(t.Context(), 1))
		var injecting sync.WaitGroup
		injecting.Go(func() {
			if err := r.injectSoloFaults(t.Context()); err != nil {
				t.Error(err)
			}
		})
		time.Sleep(lasts)
		r.noTransient.Release(1)
		injecting.Wait()
		if len(r.events) == 0 || r.events[0].Start < lasts {
			t.Errorf("a transient fault lasted for %s, and the solo ones were %+v", lasts, r.events)
		}
	})
}

func TestOddRecordsStaySmallAndStillHaveTheMostUploads(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(7), func(t *testing.T, c *rigtest.Cluster) {
		client := &extremeClient{peers: c.Peers(), rng: rand.New(rand.NewPCG(1, 1))}
		c.Put(c.Bucket(), "x", []byte("data"))
		key := format.Key{Bucket: client.peers.Map().BucketNamed(cluster.DefaultBucket).ID, Name: "x"}
		plain := must.Have(records.Read(t.Context(), client.peers, key)).Record.Current

		const draws = 10 // of each pair, as an oddity has its own choices
		mostUploads := 0
		for _, first := range oddities {
			for _, second := range slices.Repeat(oddities, draws) {
				record := format.Record{Current: plain.Clone()}
				first.apply(client, &record)
				second.apply(client, &record)
				if size := len(record.Encode()); size > 2*maxCopiedBytes {
					t.Fatalf("with %s and %s, a record has %d bytes", first.what, second.what, size)
				}
				mostUploads = max(mostUploads, len(record.Pending))
			}
		}
		if mostUploads != format.MaxPending {
			t.Errorf("no record has more than %d uploads", mostUploads)
		}
	})
}
