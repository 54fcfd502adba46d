package node_test

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/server/disk"
	"github.com/strew/strew/plan"
)

// putOn stores an object until its holders include these nodes.
func (s *diskCluster) putOn(name string, nodes ...string) {
	s.t.Helper()
	for {
		holders := s.Put(s.b, name, []byte(name)).Holders
		if !slices.ContainsFunc(nodes, func(node string) bool { return !slices.Contains(holders, node) }) {
			s.objects = append(s.objects, name)
			return
		}
	}
}

func TestNoNodeLeavesWithSeatsThatMissingDisksWillNeed(t *testing.T) {
	runDiskCluster(t, 7, plan.Goal{M: 4, N: 5, Threshold: 2, Replicas: 5}, 0, func(t *testing.T, s *diskCluster) {
		s.putOn("x", "node4", "node5", "node6", "node7")
		leaving, missing := nodeNames{"node6", "node7"}, nodeNames{"node4", "node5"}
		endRefusal := s.refuse(wire.RepairSeat.Path(), s.Nodes()...)
		_, err := admin.RosterChange{Remove: leaving}.Begin(t.Context(), s.p)
		s.must(err)
		time.Sleep(10 * time.Second)

		s.swapDisks(missing...)
		endRefusal()
		time.Sleep(20 * time.Second)
		f, err := heal.FindingOf(t.Context(), s.p, format.Key{Bucket: s.p.Map().Buckets[0].ID, Name: "x"}, false)
		if s.must(err); f.Lost {
			t.Error("the object is called lost")
		}

		s.swapDisks(missing...)
		s.must(admin.AwaitChange(t.Context(), s.p, admin.Watcher{}))
		s.Kill(leaving...)
		s.expectAll()
	})
}

func TestAGetCallsNothingDamagedThatMissingDisksHave(t *testing.T) {
	runDiskCluster(t, 7, plan.Goal{M: 4, N: 5, Threshold: 2, Replicas: 7}, 0, func(t *testing.T, s *diskCluster) {
		s.putOn("x", "node4", "node5")
		s.swapDisks("node4", "node5")
		time.Sleep(10 * time.Second)
		if _, err := s.b.Get(t.Context(), "x", io.Discard, client.GetOptions{}); !errors.Is(err, errkind.Unavailable) {
			t.Errorf("got %v, want an error of kind Unavailable", err)
		}
	})
}

func TestALostObjectDoesNotKeepTheNextDiskWaiting(t *testing.T) {
	runDiskCluster(t, 5, plan.Goal{M: 4, N: 5, Threshold: 2, Replicas: 5}, 1, func(_ *testing.T, s *diskCluster) {
		s.swapDisks("node1", "node2")
		time.Sleep(10 * time.Second)
		s.recoverCluster()

		endRefusal := s.refuse(wire.Scan.Path(), "node3")
		s.Wipe("node3")
		time.Sleep(10 * time.Second)
		s.Wipe("node4")
		time.Sleep(10 * time.Second)
		s.expectWaiting("node4", "node3 and node4", "strew repair")
		endRefusal()
		s.AwaitReady()
	})
}

// A node of format 1 founds a cluster once every node has answered it without a map.
func TestANodeThatHasBeenInAClusterHelpsToFoundNoOther(t *testing.T) {
	runDiskCluster(t, 3, plan.Goal{}, 0, func(t *testing.T, s *diskCluster) {
		founder := s.PeersAs(s.NodeCredential("node1"))
		s.swapDisks(s.Nodes()...)
		if reply, err := peers.Call(t.Context(), founder, "node2", wire.Map, 0, &wire.None{}); err == nil {
			t.Errorf("it answers %+v", reply)
		}
	})
}

func TestRecordsOutliveDamageToTheStoredMap(t *testing.T) {
	runDiskCluster(t, 3, plan.Goal{Scheme: plan.Replicate, Replicas: 1}, 24, func(_ *testing.T, s *diskCluster) {
		s.Stop("node1")
		path := filepath.Join(s.DataDir("node1"), disk.MainFile)
		main, err := os.ReadFile(path)
		s.must(err)
		s.must(os.WriteFile(path, bytes.ReplaceAll(main, []byte(`"origin"`), []byte(`"orig1n"`)), 0o600))
		s.Start("node1")
		time.Sleep(10 * time.Second)
		s.expectWaiting("node1", "strew cluster recover")
		s.recoverCluster()
		s.expectAll()
	})
}

func TestNoPlanReliesOnAStoreThatIsBeingRefilled(t *testing.T) {
	runDiskCluster(t, 3, plan.Goal{M: 2, N: 3}, 3, func(t *testing.T, s *diskCluster) {
		end := s.refuse(wire.RepairSeat.Path(), "node1")
		s.Wipe("node1")
		s.AwaitReady()

		// An admin of format 1 proposes a map without the refills.
		s.must(s.Peers().ChangeMap(t.Context(), func(m *cluster.Map) (*cluster.Map, error) {
			next := m.Next()
			next.Refills, next.Buckets[0].NoHashes = nil, true
			return next, nil
		}))

		fragile := plan.Goal{M: 3, N: 3}
		_, createErr := admin.CreateBucket(t.Context(), s.p, "fragile", fragile)
		_, setErr := admin.SetBucket(t.Context(), s.p, "default", fragile)
		for _, err := range []error{createErr, setErr} {
			if !errors.Is(err, errkind.Condition) || !strings.Contains(err.Error(), "node1") {
				t.Errorf("a fragile plan: %v", err)
			}
		}
		end()
		s.Await(func() error {
			_, err := admin.SetBucket(t.Context(), s.p, "default", fragile)
			return err
		})
	})
}
