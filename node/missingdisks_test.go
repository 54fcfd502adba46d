package node_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/internal/test/tier"
	"github.com/strew/strew/plan"
)

type nodeNames = []cluster.NodeName

// A diskCluster is a cluster with some objects, whose disks can fail to mount.
type diskCluster struct {
	*rigtest.Cluster
	t       *testing.T
	b       *client.Bucket
	p       *peers.Peers
	objects []string
}

func runDiskCluster(t *testing.T, nodes int, goal plan.Goal, objects int, test func(*testing.T, *diskCluster)) {
	o := rigtest.Nodes(nodes)
	o.Goal, o.Upkeep = goal, rig.Upkeep{Lease: 2 * time.Second, Grace: time.Second}
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		s := &diskCluster{Cluster: c, t: t, b: c.Bucket(), p: c.Peers()}
		for i := range objects {
			s.put(fmt.Sprint("object", i))
		}
		test(t, s)
	})
}

func (s *diskCluster) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *diskCluster) put(name string) {
	s.t.Helper()
	s.Put(s.b, name, []byte(name))
	s.objects = append(s.objects, name)
}

func (s *diskCluster) expectAll() {
	s.t.Helper()
	for _, name := range s.objects {
		s.Expect(s.b, name, []byte(name))
	}
}

// swapDisks restarts nodes on their other directories: at first an empty one, as
// after a mount that failed, then their own again, and so on.
func (s *diskCluster) swapDisks(nodes ...cluster.NodeName) {
	s.t.Helper()
	s.Kill(nodes...)
	for _, node := range nodes {
		dir := s.DataDir(node)
		s.must(errors.Join(os.MkdirAll(dir+".other", 0o700), os.Rename(dir, dir+".swap"), os.Rename(dir+".other", dir), os.Rename(dir+".swap", dir+".other")))
	}
	s.Start(nodes...)
}

func (s *diskCluster) awaitHealth() {
	s.t.Helper()
	s.AwaitReady()
	s.Await(func() error {
		status, err := admin.Inspect(s.t.Context(), s.p)
		for i := 0; err == nil && i < len(status.Buckets); i++ {
			if b := status.Buckets[i]; b.Degraded+b.Lost > 0 {
				err = fmt.Errorf("bucket %s has %+v", b.Name, b.Tally)
			}
		}
		return err
	})
}

func (s *diskCluster) expectWaiting(node cluster.NodeName, words ...string) {
	s.t.Helper()
	r := report(s.t, s.p, node)
	if !r.Blocked || slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(r.Waiting, word) }) {
		s.t.Fatalf("%s reports %q, want it blocked with %q", node, r.Waiting, words)
	}
}

// refuse fails a route's requests to some nodes, until the result is called.
func (s *diskCluster) refuse(path string, to ...cluster.NodeName) (end func()) {
	return s.Tap(func(_ context.Context, m *memory.Message) error {
		if m.Path == path && slices.Contains(to, cluster.NodeName(m.To)) {
			return errors.New("connection reset")
		}
		return nil
	})
}

func (s *diskCluster) recoverCluster() admin.Recovery {
	s.t.Helper()
	recovery, err := admin.Recover(s.t.Context(), s.p, nil, false)
	s.must(err)
	s.AwaitReady()
	return recovery
}

func TestDisksThatComeBackAreUsedWithNoCommand(t *testing.T) {
	gone := nodeNames{"node5", "node6", "node7"}
	for _, replicas := range []int{0, 3} {
		for _, gap := range []time.Duration{0, 3 * time.Second} {
			t.Run(fmt.Sprintf("g=%d, started %v apart", replicas, gap), func(t *testing.T) {
				if gap > 0 {
					tier.OnlyThorough(t)
				}
				runDiskCluster(t, 7, plan.Goal{Replicas: replicas}, 30, func(t *testing.T, s *diskCluster) {
					for range 2 { // the second time, the directories under the mounts are not empty
						s.Kill(gone...)
						for _, node := range gone {
							s.swapDisks(node)
							time.Sleep(gap)
						}
						time.Sleep(10 * time.Second)
						s.expectWaiting("node7", "mount", "strew cluster recover")
						_, _ = heal.Repair{Bucket: s.p.Map().Buckets[0].ID}.Run(t.Context(), s.p) // as an operator would try
						time.Sleep(5 * time.Second)

						s.swapDisks(gone...)
						s.awaitHealth()
						s.expectAll()
					}
				})
			})
		}
	}
}

func TestNodesThatHaveBeenInAClusterFoundNoOther(t *testing.T) {
	for _, nodes := range []int{1, 3} {
		runDiskCluster(t, nodes, plan.Goal{}, 1, func(_ *testing.T, s *diskCluster) {
			s.swapDisks(s.Nodes()...)
			time.Sleep(30 * time.Second)
			s.expectWaiting("node1", "mount its disk", "node1.json.joined")

			if nodes > 1 { // one mark is enough, as the others may not be writable
				s.must(errors.Join(os.Remove(s.NodeFile("node1")+".joined"), os.Remove(s.NodeFile("node2")+".joined")))
				time.Sleep(30 * time.Second)
				s.expectWaiting("node1", "node3")
			}
			s.swapDisks(s.Nodes()...)
			s.AwaitReady()
			s.expectAll()
		})
	}
}

func TestAnAdminMayGiveUpAllDataAndFoundAgain(t *testing.T) {
	runDiskCluster(t, 1, plan.Goal{}, 1, func(_ *testing.T, s *diskCluster) {
		s.Wipe("node1")
		s.must(os.Remove(s.NodeFile("node1") + ".joined"))
		time.Sleep(10 * time.Second)
		s.Put(s.Bucket(), "new", nil)
	})
}

func TestAFragileBucketWaitsForItsDiskAndHoldsUpNoOther(t *testing.T) {
	runDiskCluster(t, 3, plan.Goal{}, 10, func(t *testing.T, s *diskCluster) {
		_, err := s.Client().CreateBucket(t.Context(), "fragile", plan.Goal{Scheme: plan.Replicate, Replicas: 1})
		s.must(err)
		fragile := s.Client().Bucket("fragile")
		node := cluster.NodeName(s.Put(fragile, "only", []byte("one copy")).Replicas[0])

		s.swapDisks(node)
		time.Sleep(20 * time.Second)
		s.expectWaiting(node, "bucket fragile")
		if _, err := fragile.Stat(t.Context(), "only"); !errors.Is(err, client.ErrUnavailable) {
			t.Fatalf("stat in the fragile bucket: %v", err)
		}

		// The other bucket has been refilled, so it can spare another node.
		other := s.Nodes()[(slices.Index(s.Nodes(), node)+1)%3]
		s.Kill(other)
		s.expectAll()
		s.put("meanwhile")
		s.must(s.b.Remove(t.Context(), s.objects[0], client.RemoveOptions{}))
		s.Start(other)
		_, err = s.Client().CreateBucket(t.Context(), "later", plan.Goal{})
		s.must(err)
		time.Sleep(20 * time.Second) // the tombstone is dropped

		s.swapDisks(node)
		s.awaitHealth()
		s.Expect(fragile, "only", []byte("one copy"))
		s.Kill(other)
		if _, err := s.b.Stat(t.Context(), s.objects[0]); !errors.Is(err, client.ErrNotFound) {
			t.Errorf("stat of what was deleted meanwhile: %v", err)
		}
		s.objects = s.objects[1:]
		s.expectAll()
	})
}

func TestAnOlderCopyOfAMissingDiskIsNotTakenForIt(t *testing.T) {
	runDiskCluster(t, 3, plan.Goal{}, 0, func(t *testing.T, s *diskCluster) {
		_, err := s.Client().CreateBucket(t.Context(), "fragile", plan.Goal{Scheme: plan.Replicate, Replicas: 1})
		s.must(err)
		fragile := s.Client().Bucket("fragile")
		node := cluster.NodeName(s.Put(fragile, "x", []byte("old")).Replicas[0])
		s.Stop(node)
		backup := t.TempDir()
		s.must(os.CopyFS(backup, os.DirFS(s.DataDir(node))))
		s.Start(node)
		s.Put(fragile, "x", []byte("new"))
		time.Sleep(5 * time.Second)

		s.Wipe(node)
		time.Sleep(10 * time.Second)
		s.Kill(node)
		s.must(errors.Join(os.RemoveAll(s.DataDir(node)), os.CopyFS(s.DataDir(node), os.DirFS(backup))))
		s.Start(node)
		time.Sleep(10 * time.Second)
		if found, err := fragile.Stat(t.Context(), "x"); !errors.Is(err, client.ErrUnavailable) {
			t.Fatalf("stat = %+v, %v", found, err)
		}

		// It is the last copy, so an admin may settle for it.
		if losses := s.recoverCluster().Losses; len(losses) != 1 || fmt.Sprint(losses[0].Doubtful) != "[x]" {
			t.Errorf("the losses are %+v", losses)
		}
		s.Expect(fragile, "x", []byte("old"))
	})
}

func TestNoWriteReliesOnStoresThatAreBeingRefilled(t *testing.T) {
	runDiskCluster(t, 7, plan.Goal{M: 4, N: 7, Threshold: 4}, 3, func(t *testing.T, s *diskCluster) {
		filling := nodeNames{"node6", "node7"}
		endRefusal := s.refuse(wire.RepairSeat.Path(), filling...)
		s.swapDisks(filling...)
		s.AwaitReady()
		s.put("with five others")

		endRefusal2 := s.refuse(wire.Put.Path(), "node1", "node2")
		_, err := s.b.Store(t.Context(), "with three others", bytes.NewReader(nil), client.StoreOptions{})
		if !errors.Is(err, client.ErrUnavailable) || !strings.Contains(err.Error(), "node6 and node7") {
			t.Errorf("store: %v", err)
		}
		endRefusal()
		s.awaitHealth()
		s.Await(func() error {
			_, err := s.b.Store(t.Context(), "once they are whole", bytes.NewReader(nil), client.StoreOptions{})
			return err
		})
		endRefusal2()
	})
}

func TestADeadDiskWaitsOnlyUntilTheLastOneIsRefilled(t *testing.T) {
	runDiskCluster(t, 5, plan.Goal{M: 4, N: 5, Threshold: 2}, 0, func(_ *testing.T, s *diskCluster) {
		// One lost object must not keep a refill from ending.
		s.put("lost")
		s.Kill("node1", "node2")
		for _, node := range (nodeNames{"node1", "node2"}) {
			s.must(os.RemoveAll(s.DataDir(node)))
		}
		s.Start("node1", "node2")
		time.Sleep(10 * time.Second)
		s.expectWaiting("node1", "node1 and node2")
		s.recoverCluster()
		s.objects = nil
		s.put("kept")

		end := s.refuse(wire.RepairSeat.Path(), "node3")
		s.Wipe("node3")
		s.AwaitReady()
		end()
		for _, node := range (nodeNames{"node4", "node5"}) {
			time.Sleep(20 * time.Second)
			s.Wipe(node)
			s.AwaitReady()
		}
		time.Sleep(20 * time.Second)
		s.expectAll()
	})
}

func TestARepairEndsARefillThatCannotBeFinished(t *testing.T) {
	runDiskCluster(t, 5, plan.Goal{M: 3, N: 4, Threshold: 2}, 8, func(t *testing.T, s *diskCluster) {
		s.refuse(wire.RepairSeat.Path(), "node1")
		s.Wipe("node1")
		s.AwaitReady()
		_, err := heal.Repair{Bucket: s.p.Map().Buckets[0].ID}.Run(t.Context(), s.p)
		s.must(err)
		s.Wipe("node2")
		s.AwaitReady()
	})
}

func TestRecordsThatAreNotTrustedAreKeptForAnAdmin(t *testing.T) {
	goal := plan.Goal{Scheme: plan.Replicate, Replicas: 2, ReadQuorum: 1}
	runDiskCluster(t, 5, goal, 0, func(t *testing.T, s *diskCluster) {
		for shared := false; !shared; {
			name := fmt.Sprint("object", len(s.objects))
			s.put(name)
			replicas := s.Expect(s.b, name, []byte(name)).Replicas
			shared = slices.Contains(replicas, "node1") && slices.Contains(replicas, "node2")
		}
		// A disk returns after another has taken its whole place, and its partner dies.
		s.swapDisks("node1")
		s.awaitHealth()
		time.Sleep(5 * time.Second)
		s.Kill("node1", "node2")
		s.must(errors.Join(os.RemoveAll(s.DataDir("node1")), os.Rename(s.DataDir("node1")+".other", s.DataDir("node1"))))
		s.must(os.RemoveAll(s.DataDir("node2")))
		s.Start("node1", "node2")
		time.Sleep(20 * time.Second)
		s.expectWaiting("node1", "strew cluster recover")

		if losses := s.recoverCluster().Losses; len(losses) != 1 || len(losses[0].Doubtful) == 0 {
			t.Errorf("the losses are %+v", losses)
		}
		s.expectAll()
		s.Kill("node1")
		s.expectAll()
	})
}

func TestTheOnlyNodeKeepsWhatItsDamagedMainFileStillHas(t *testing.T) {
	runDiskCluster(t, 1, plan.Goal{}, 10, func(t *testing.T, s *diskCluster) {
		s.Kill("node1")
		s.must(os.Rename(s.DataDir("node1")+"/main.db", s.DataDir("node1")+"/main.damaged"))
		s.Start("node1")
		time.Sleep(20 * time.Second)
		if _, err := s.b.Stat(t.Context(), s.objects[0]); !errors.Is(err, client.ErrUnavailable) {
			t.Fatalf("stat: %v", err)
		}
		s.expectWaiting("node1", "strew cluster recover")
		s.recoverCluster()
		s.expectAll()
	})
}
