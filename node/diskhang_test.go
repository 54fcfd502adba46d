package node_test

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/disk"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

// A hangingDisk neither finishes nor fails a commit while it is set to hang.
type hangingDisk struct {
	disk.Disk
	hangs *atomic.Bool
	ended chan struct{}
}

func (d hangingDisk) Commit(tx *bolt.Tx) error {
	if d.hangs.Load() {
		<-d.ended
	}
	return d.Disk.Commit(tx)
}

func TestANodeWhoseDiskHangsSaysSoAndLosesItsSeats(t *testing.T) {
	var hangs atomic.Bool
	var ended chan struct{}
	o := rigtest.Nodes(4)
	o.Goal, o.Upkeep.Away = plan.Goal{M: 2, N: 3, Replicas: 3, ReadQuorum: 2}, 5*time.Second
	o.WrapDisk = func(name cluster.NodeName, disk disk.Disk) disk.Disk {
		if name != "node2" {
			return disk
		}
		ended = make(chan struct{}) // within the bubble
		return hangingDisk{disk, &hangs, ended}
	}
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		b, p := c.Bucket(), c.Peers()
		const objects = 8
		for i := range objects {
			c.Put(b, fmt.Sprint(i), rigtest.Data(i))
		}
		end := sync.OnceFunc(func() { close(ended) })
		defer end()
		hangs.Store(true)
		for i := range objects {
			c.Put(b, fmt.Sprint("later", i), nil)
		}

		c.Await(func() error {
			for i := range objects {
				if holders := c.Expect(b, fmt.Sprint(i), rigtest.Data(i)).Holders; slices.Contains(holders, "node2") {
					return fmt.Errorf("object %d is on %v", i, holders)
				}
			}
			return nil
		})
		if r := report(t, p, "node2"); !r.Blocked || !strings.Contains(r.Waiting, "its disk") || !strings.Contains(r.Waiting, "strew cluster replace") {
			t.Errorf("node2 reports %q", r.Waiting)
		}

		end()
		c.AwaitReady()
		c.Await(func() error {
			if away := awayFor(t, p, "node1"); len(away) > 0 {
				return fmt.Errorf("away are %v", away)
			}
			return nil
		})
	})
}
