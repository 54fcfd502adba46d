package heal_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/node"
	"github.com/strew/strew/plan"
)

// withQuotas gives (2, 3) to a cluster whose named nodes have only so many bytes.
func withQuotas(o memory.Options, quotas map[cluster.NodeName]int64) memory.Options {
	o.Goal = plan.Goal{M: 2, N: 3, Replicas: 3, ReadQuorum: 2}
	o.Configure = func(name cluster.NodeName, c *node.Config) { c.Quota = quotas[name] }
	return o
}

// tooSmall is a quota that has room for records, and not for a seat of large.
const tooSmall = 1 << 20

var large = rigtest.Data(2 << 20)

// storeOnTooSmall stores large on three nodes, one of which cannot take its seat.
func storeOnTooSmall(t *testing.T, test func(*testing.T, scene)) {
	run(t, withQuotas(brisk(3), map[cluster.NodeName]int64{"node1": tooSmall}), func(t *testing.T, s scene) {
		if stored := s.Put(s.b, "x", large); !slices.Contains(stored.Holders, "node1") || s.objectWhole("x") == nil {
			t.Fatalf("node1 has no seat, or all of it: %+v", stored)
		}
		test(t, s)
	})
}

func (s scene) awaitObstacle(words ...string) {
	s.t.Helper()
	s.Await(func() error {
		status, err := admin.Nodes(s.t.Context(), s.p)
		if err != nil {
			return err
		}
		progress, _ := status.Progress()
		said := strings.Join(progress.Obstacles, "\n")
		for _, word := range words {
			if !strings.Contains(said, word) {
				return fmt.Errorf("%q is not among the obstacles %q", word, said)
			}
		}
		return nil
	})
}

func TestASeatLeavesAHolderThatHasNoRoomForIt(t *testing.T) {
	storeOnTooSmall(t, func(t *testing.T, s scene) {
		if o := s.repair(heal.Repair{})[0]; o.Err == nil || o.Stuck || !strings.Contains(o.Err.Error(), "strew cluster add") {
			t.Errorf("without a spare node: %+v", o)
		}
		s.changeRoster(admin.RosterChange{Add: []cluster.Node{s.Provision()}})
		s.Await(s.healthy)
		s.Kill("node2")
		s.Expect(s.b, "x", large)
	})
}

func TestAMoveToANodeThatFillsUpGoesToAnother(t *testing.T) {
	run(t, withQuotas(brisk(5), nil), func(_ *testing.T, s scene) {
		s.Put(s.b, "x", large)
		holders := s.version("x").Holders
		end := s.refuseRepairs()
		s.Kill(holders[0])
		s.Await(func() error {
			if len(s.version("x").Incoming) == 0 {
				return fmt.Errorf("the seat of %s is not moving", holders[0])
			}
			return nil
		})
		s.FillDisk(s.version("x").Incoming[0].Node)
		end()
		s.Await(func() error { return s.objectWhole("x") })
	})
}

func TestASeatStaysWithAHolderThatRefusesForAnotherReason(t *testing.T) {
	run(t, withQuotas(brisk(4), nil), func(t *testing.T, s scene) {
		s.Put(s.b, "x", []byte("x"))
		holders := s.version("x").Holders
		end := s.refuseRepairs()
		s.Wipe(holders[0])
		time.Sleep(30 * time.Second)
		if v := s.version("x"); !slices.Equal(v.Holders, holders) || len(v.Incoming) > 0 {
			t.Errorf("the seats of %v went to %v and %v", holders, v.Holders, v.Incoming)
		}
		end()
		s.Await(s.healthy)
	})
}

func TestARemovalThatLacksRoomSaysSoAndGoesOnWithAnotherNode(t *testing.T) {
	run(t, withQuotas(brisk(3), map[cluster.NodeName]int64{"node4": tooSmall}), func(t *testing.T, s scene) {
		s.Put(s.b, "x", large)
		_, err := admin.RosterChange{Add: []cluster.Node{s.Provision()}, Remove: []cluster.NodeName{"node1"}}.Begin(t.Context(), s.p)
		s.succeed(err)
		s.awaitObstacle(`"x"`, "room", "strew cluster add")
		s.changeRoster(admin.RosterChange{Add: []cluster.Node{s.Provision()}})
		s.Kill("node1", "node2")
		s.Expect(s.b, "x", large)
	})
}

// refuseRepairs keeps the nodes from repairing any seat, until it is ended.
func (s scene) refuseRepairs() (end func()) {
	return s.Tap(func(_ context.Context, m *memory.Message) error {
		if m.Request == nil && m.Path == wire.Fetch.Path() && !strings.HasPrefix(string(m.From), "client") {
			return errors.New("connection reset")
		}
		return nil
	})
}
