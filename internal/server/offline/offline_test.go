package offline

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/lab/damage"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

// contents is what a bucket should hold.
type contents map[string]string

func (want contents) store(c *rigtest.Cluster, b *client.Bucket, count, size int) {
	for i := range count {
		data := rigtest.Data(size + i)
		c.Put(b, fmt.Sprint("name", i), data)
		want[fmt.Sprint("name", i)] = string(data)
	}
}

func (want contents) remove(t *testing.T, b *client.Bucket, from, to int) {
	for i := from; i < to; i++ {
		must.Succeed(t, b.Remove(t.Context(), fmt.Sprint("name", i), client.RemoveOptions{}))
		delete(want, fmt.Sprint("name", i))
	}
}

func dirsOf(c *rigtest.Cluster, nodes ...cluster.NodeName) (dirs []string) {
	for _, node := range nodes {
		dirs = append(dirs, c.DataDir(node))
	}
	return dirs
}

// expect holds recovery to its promise: what it is sure of is right, and it is
// silent on an object only where it says that names could be missing. It returns
// how many objects it did not get for certain.
func (want contents) expect(t *testing.T, dirs []string) (unsure int, notes string) {
	t.Helper()
	r, err := Open(t.Context(), dirs)
	must.Succeed(t, err)
	defer r.Close()
	b, left, told := r.Map.BucketNamed(cluster.DefaultBucket), maps.Clone(want), map[string]bool{}
	for found, err := range r.Objects(b, "") {
		must.Succeed(t, err)
		name, data := string(found.Key.Name), new(bytes.Buffer)
		if told[name] = true; found.Err != nil || found.Doubt != "" || r.Copy(t.Context(), found, data) != nil {
			continue
		}
		if stored, ok := left[name]; !ok || data.String() != stored {
			t.Errorf("%s came back for certain with %d bytes; want %d, and present: %t", name, data.Len(), len(stored), ok)
		}
		delete(left, name)
	}
	for name := range left {
		if !told[name] && !r.Unsettled(b).Has(cluster.PartitionOf(name)) {
			t.Errorf("%s is left out in silence", name)
		}
	}
	return len(left), strings.Join(r.Notes, "\n")
}

func (want contents) expectAll(t *testing.T, dirs []string) (notes string) {
	t.Helper()
	unsure, notes := want.expect(t, dirs)
	if unsure > 0 {
		t.Errorf("%d objects did not come back for certain from %v\n%s", unsure, dirs, notes)
	}
	return notes
}

func TestAnyDirectoriesGiveNothingWrongAndAnyFiveGiveAll(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(7), func(t *testing.T, c *rigtest.Cluster) {
		want, b, nodes := contents{}, c.Bucket(), c.Nodes()
		want.store(c, b, 12, 100)
		c.Kill("node1", "node2")
		want.remove(t, b, 0, 6)
		c.Kill(nodes[2:]...)
		for set := 1; set < 1<<len(nodes); set++ {
			var dirs []string
			for i, node := range nodes {
				if set&(1<<i) != 0 {
					dirs = append(dirs, c.DataDir(node))
				}
			}
			if len(dirs) >= 5 {
				want.expectAll(t, dirs)
			} else {
				want.expect(t, dirs)
			}
		}
	})
}

// refuseScans keeps nodes from catching up and from taking partitions over.
func refuseScans(_ context.Context, m *memory.Message) error {
	if m.Path == wire.Scan.Path() {
		return errors.New("no scans")
	}
	return nil
}

func TestAWipedNodeDoesNotVouchForAbsence(t *testing.T) {
	o := rigtest.Nodes(5)
	o.Goal.Replicas, o.Goal.ReadQuorum = 5, 3
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		want, b, p := contents{}, c.Bucket(), c.Peers()
		want.store(c, b, 8, 100)
		c.Kill("node1", "node3")
		want.remove(t, b, 0, 4)
		c.Tap(refuseScans)
		c.Start("node1", "node3")
		before := p.Map()
		c.Wipe("node2")
		c.Await(func() error {
			if !p.Refresh(t.Context(), before) {
				return errors.New("node2 has not enrolled")
			}
			return nil
		})
		rigtest.Millis(1000)
		c.Kill(c.Nodes()...)
		if notes := want.expectAll(t, dirsOf(c, c.Nodes()...)); !strings.Contains(notes, "had not caught up") {
			t.Errorf("the notes are %q", notes)
		}
		if unsure, _ := want.expect(t, dirsOf(c, "node1", "node2", "node3")); unsure != len(want) {
			t.Errorf("two stale nodes and a wiped one vouch for %d objects", len(want)-unsure)
		}
	})
}

func TestTheRecordsOfADiskThatCameBackAreUsed(t *testing.T) {
	o := rigtest.Nodes(3)
	o.Goal = plan.Goal{Scheme: plan.Replicate, Replicas: 3}
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		want, dir := contents{}, c.DataDir("node1")
		want.store(c, c.Bucket(), 8, 100)
		c.Kill("node1")
		must.Succeed(t, os.Rename(dir, dir+".disk"))
		c.Start("node1")
		c.AwaitReady()

		// The disk learns that it has been superseded, and cannot catch up.
		c.Kill("node1")
		must.Succeed(t, errors.Join(os.Rename(dir, dir+".under"), os.Rename(dir+".disk", dir)))
		c.Tap(refuseScans)
		c.Start("node1")
		rigtest.Millis(10_000)
		c.Kill(c.Nodes()...)

		r, err := Open(t.Context(), []string{dir})
		must.Succeed(t, err)
		got := contents{}
		for found, err := range r.Objects(r.Map.BucketNamed(cluster.DefaultBucket), "") {
			data := new(bytes.Buffer)
			must.Succeed(t, errors.Join(err, found.Err, r.Copy(t.Context(), found, data)))
			if got[string(found.Key.Name)] = data.String(); found.Doubt != TooFewReplicas {
				t.Errorf("%s has the doubt %q", found.Key.Name, found.Doubt)
			}
		}
		if r.Close(); !maps.Equal(got, want) {
			t.Errorf("it has %d of the %d objects", len(got), len(want))
		}
		want.expectAll(t, append(dirsOf(c, c.Nodes()...), dir+".under"))
	})
}

func TestDuringAndAfterAChange(t *testing.T) {
	for _, finished := range []bool{false, true} {
		rigtest.Run(t, rigtest.Nodes(7), func(t *testing.T, c *rigtest.Cluster) {
			want, b, p := contents{}, c.Bucket(), c.Peers()
			want.store(c, b, 16, 100)
			old := filepath.Join(t.TempDir(), "node1")
			c.Stop("node1")
			must.Succeed(t, os.CopyFS(old, os.DirFS(c.DataDir("node1"))))
			c.Start("node1")
			c.AwaitReady()
			if !finished {
				c.Tap(refuseScans)
			}
			_, err := admin.RosterChange{Add: []cluster.Node{c.Provision(), c.Provision(), c.Provision()}, Remove: []cluster.NodeName{"node1"}}.Begin(t.Context(), p)
			if must.Succeed(t, err); finished {
				must.Succeed(t, admin.AwaitChange(t.Context(), p, admin.Watcher{}))
			}
			want.remove(t, b, 8, 16)
			want.store(c, b, 4, 200)
			c.Kill(c.Nodes()...)
			want.expectAll(t, append(dirsOf(c, c.Nodes()[2:]...), old))
			want.expect(t, append(dirsOf(c, "node8", "node9", "node10"), old))
		})
	}
}

func TestDamagedDirectoriesGiveNothingWrong(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(7), func(t *testing.T, c *rigtest.Cluster) {
		want, b := contents{}, c.Bucket()
		want.store(c, b, 20, 100)
		want.store(c, b, 2, 100<<10)
		want.remove(t, b, 10, 20)
		c.Stop(c.Nodes()...)
		for i, kind := range damage.Kinds() {
			dirs := dirsOf(c, c.Nodes()...)
			for j := range 2 {
				copied := filepath.Join(t.TempDir(), "copy")
				must.Succeed(t, os.CopyFS(copied, os.DirFS(dirs[j])))
				if _, err := kind.Do(copied, uint64(2*i+j)); !errors.Is(err, damage.ErrNoTarget) {
					must.Succeed(t, err)
				}
				dirs[j] = copied
			}
			want.expectAll(t, dirs)
			want.expect(t, dirs[:4])
		}
	})
}
