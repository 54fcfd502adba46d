package node_test

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/server/disk"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/node"
)

// settling is more than a node takes to note the last thing that happened.
const settling = 20 * time.Second

// modified returns when each data directory, and each file in one, last changed.
func modified(c *rigtest.Cluster) map[string]int64 {
	times := map[string]int64{}
	for _, name := range c.Nodes() {
		dir := c.DataDir(name)
		for _, path := range append(must.Have(filepath.Glob(filepath.Join(dir, "*"))), dir) {
			times[path] = must.Have(os.Stat(path)).ModTime().UnixNano()
		}
	}
	return times
}

func TestIdleNodesWriteNothing(t *testing.T) {
	for _, nodes := range []int{1, 3} {
		t.Run(fmt.Sprint(nodes, " nodes"), func(t *testing.T) {
			o := rigtest.Nodes(nodes)
			o.Upkeep = rig.Upkeep{Grace: 5 * time.Second, Lease: 5 * time.Second, Sweep: 5 * time.Second}
			rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
				b, p := c.Bucket(), c.Peers()
				c.Put(b, "small", rigtest.Data(100))
				c.Put(b, "large", rigtest.Data(300_000))
				c.Put(b, "removed", rigtest.Data(200_000))
				must.Succeed(t, b.Remove(t.Context(), "removed", client.RemoveOptions{}))
				time.Sleep(time.Minute + settling)

				before := modified(c)
				time.Sleep(11 * time.Minute)
				report(t, p, "node1")
				c.Expect(b, "large", rigtest.Data(300_000))
				time.Sleep(settling)
				if after := modified(c); !maps.Equal(before, after) {
					t.Errorf("the files were\n%v\nand are\n%v", before, after)
				}
			})
		})
	}
}

func TestAPeerThatCrashesStillDetectsAnOlderCopy(t *testing.T) {
	rigtest.Run(t, replicated(3, 3, 2), func(t *testing.T, c *rigtest.Cluster) {
		b, p, backup := c.Bucket(), c.Peers(), t.TempDir()
		dir, id := c.DataDir("node1"), report(t, p, "node1").Store
		time.Sleep(settling)
		// The copy is of the same run, so only the progress within a run tells against it.
		must.Succeed(t, os.CopyFS(backup, os.DirFS(dir)))
		c.Put(b, "x", []byte("new"))
		time.Sleep(settling)

		c.Kill(c.Nodes()...)
		must.Succeed(t, errors.Join(os.RemoveAll(dir), os.CopyFS(dir, os.DirFS(backup))))
		c.Start("node2", "node3", "node1")
		c.AwaitReady()
		if r := report(t, p, "node1"); r.Store == id || !strings.Contains(fmt.Sprint(r.Notices), "older copy") {
			t.Errorf("it reports %+v", r)
		}
	})
}

func TestMeasuredAvailabilityOutlivesItsObserver(t *testing.T) {
	rigtest.Run(t, replicated(3, 3, 2), func(t *testing.T, c *rigtest.Cluster) {
		const outage = 2 * time.Minute
		p := c.Peers()
		restart := func(end func(...cluster.NodeName)) (lostUp, lostDown time.Duration) {
			before := report(t, p, "node1").Uptime["node3"]
			end("node1")
			c.Start("node1")
			after := report(t, p, "node1").Uptime["node3"]
			if after.Outages != before.Outages {
				t.Errorf("it had counted %d outages, and remembers %d", before.Outages, after.Outages)
			}
			return before.Up - after.Up, before.Down - after.Down
		}

		time.Sleep(time.Minute)
		if lost, _ := restart(c.Stop); lost > 0 {
			t.Errorf("an orderly stop lost %v of uptime", lost)
		}
		c.Kill("node3")
		time.Sleep(outage)
		if _, lost := restart(c.Kill); lost > outage/2 {
			t.Errorf("a crash during an outage lost %v of it", lost)
		}
		time.Sleep(settling)
		c.Start("node3")
		time.Sleep(settling)
		if _, lost := restart(c.Kill); lost > 0 {
			t.Errorf("a crash after an outage lost %v of it", lost)
		}
		time.Sleep(time.Minute)
		c.Put(c.Bucket(), "x", []byte("wakes the disks"))
		time.Sleep(settling)
		if lost, _ := restart(c.Kill); lost > settling {
			t.Errorf("a crash after a write lost %v of uptime", lost)
		}
	})
}

// runBriefly runs a stopped node, and returns how often it has ever reread its data.
func runBriefly(t *testing.T, c *rigtest.Cluster) (passes int64) {
	c.Start("node1")
	time.Sleep(settling)
	c.Kill("node1")
	id := must.Have(config.LoadNode(c.NodeFile("node1"))).Cluster
	s := must.Have(disk.Open(c.DataDir("node1"), disk.Options{Cluster: id, Node: "node1"}))
	passes = s.Usage().ScrubPasses
	must.Succeed(t, s.Close())
	return passes
}

func TestTheScrubberPausesAWeekAcrossRestarts(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(1), func(t *testing.T, c *rigtest.Cluster) {
		const day = 24 * time.Hour
		for days := range int64(16) {
			if passes := runBriefly(t, c); passes != 1+days/7 {
				t.Fatalf("a node that starts daily has made %d passes after %d days", passes, days)
			}
			time.Sleep(day)
		}

		// A pass that ended far in the future must not put off the next until then.
		c.SetClock("node1", -365*day)
		if passes := runBriefly(t, c); passes != 4 {
			t.Errorf("with its clock set back it has made %d passes", passes)
		}
	})
}

func TestAPassOfTheScrubberGoesOnAfterARestart(t *testing.T) {
	o := rigtest.Nodes(1)
	o.Configure = func(_ cluster.NodeName, c *node.Config) { c.ScrubRate = 4 << 10 }
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		first := runBriefly(t, c)
		c.Start("node1")
		writer := c.Client()
		for i := range 80 { // a step of the scrubber each, so that a pass takes several runs
			c.Put(writer.Bucket(client.DefaultBucket), fmt.Sprint(i), rigtest.Data(2000))
		}
		must.Succeed(t, writer.Close()) // or it would look for the node all week
		time.Sleep(settling)
		c.Kill("node1")
		time.Sleep(8 * 24 * time.Hour)
		runs := 1
		for ; runBriefly(t, c) == first; runs++ {
			if runs == 20 {
				t.Fatal("the pass never ends")
			}
		}
		if runs == 1 {
			t.Error("the pass was too short to be interrupted")
		}
	})
}

func TestAnOutageCountsOnceThoughItsObserverRestarts(t *testing.T) {
	rigtest.Run(t, replicated(3, 3, 2), func(t *testing.T, c *rigtest.Cluster) {
		p := c.Peers()
		time.Sleep(settling)
		c.Kill("node3")
		for _, end := range []func(...cluster.NodeName){c.Stop, c.Kill} {
			time.Sleep(settling)
			end("node1")
			c.Start("node1")
		}
		time.Sleep(settling)
		if outages := report(t, p, "node1").Uptime["node3"].Outages; outages != 1 {
			t.Errorf("it counts %d outages", outages)
		}
	})
}
