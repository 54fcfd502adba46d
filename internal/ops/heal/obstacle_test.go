package heal_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/plan"
)

// awaitReport waits until the stewards report one obstacle with these words, or with no words none.
func (s scene) awaitReport(words ...string) {
	s.t.Helper()
	s.Await(func() error {
		status, err := admin.Nodes(s.t.Context(), s.p)
		if err != nil {
			return err
		}
		obstacles := status.Obstacles(s.bucket)
		if len(obstacles) != min(len(words), 1) {
			return fmt.Errorf("the obstacles are %+v", obstacles)
		}
		for _, word := range words {
			if said := heal.Explain(cluster.DefaultBucket, obstacles[0]); !strings.Contains(said, word) {
				return fmt.Errorf("there is no %q in %q", word, said)
			}
		}
		return nil
	})
}

func TestStewardsNameWhatTheyCannotRepairUntilItIsGone(t *testing.T) {
	t.Run("no room", func(t *testing.T) {
		storeOnTooSmall(t, func(_ *testing.T, s scene) {
			s.awaitReport(`"x"`, "node1, which is too full", "strew cluster add")
			s.Put(s.b, "x", nil)
			s.awaitReport()
		})
	})
	t.Run("no spare node", func(t *testing.T) {
		run(t, brisk(3), func(_ *testing.T, s scene) {
			s.Put(s.b, "x", nil)
			s.Kill("node2")
			s.awaitReport(`"x"`, "node2, which is away", "strew cluster add")
			s.Start("node2")
			s.awaitReport()
		})
	})
	t.Run("a holder that keeps failing", func(t *testing.T) {
		run(t, brisk(3), func(_ *testing.T, s scene) {
			allowRepairs, end := s.refuseRepairs(), s.withhold(0)
			s.Put(s.b, "x", nil)
			end()
			s.awaitReport(`"x"`, string(s.version("x").Holders[0]), "strew repair --bucket default")
			allowRepairs()
			s.awaitReport()
		})
	})
	t.Run("a steward that gets no digests", func(t *testing.T) {
		run(t, brisk(3), func(_ *testing.T, s scene) {
			end := s.Tap(func(_ context.Context, m *memory.Message) error {
				if m.Request == nil && m.Path == wire.Digests.Path() && m.From == "node1" && m.To != "node1" {
					return errors.New("connection reset")
				}
				return nil
			})
			s.awaitReport("node1 cannot look over its partitions", "stop it")
			end()
			s.awaitReport()
		})
	})
	t.Run("a lost upload", func(t *testing.T) {
		besideALostUpload(t, brisk(6), func(_ *testing.T, s scene, upload *format.Version) {
			s.awaitReport(`upload of "x"`, "strew rm --bucket default --upload-id "+upload.ID.String())
		})
	})
}

func TestAChangeNamesTheReplicasThatItWaitsFor(t *testing.T) {
	o := brisk(5)
	o.Goal = plan.Goal{Scheme: plan.Replicate, Replicas: 3, ReadQuorum: 2}
	run(t, o, func(t *testing.T, s scene) {
		s.Kill("node4", "node5")
		_, err := admin.RosterChange{Add: []cluster.Node{s.Provision()}}.Begin(t.Context(), s.p)
		s.succeed(err)
		s.awaitObstacle("too few replicas without node4 and node5")
	})
}

func TestASlowBucketHoldsUpNoOther(t *testing.T) {
	o := brisk(3)
	o.Timing.HedgeDelay, o.Timing.StragglerWait, o.Timing.IdleTimeout = 5*time.Millisecond, time.Second/2, 2*time.Second
	run(t, o, func(t *testing.T, s scene) {
		other, err := admin.CreateBucket(t.Context(), s.p, "other", plan.Goal{})
		s.succeed(err)
		slow := s.bucket
		s.Tap(func(_ context.Context, m *memory.Message) error {
			if m.Request == nil && m.Path == wire.RepairSeat.Path() && decode[wire.RepairSeatRequest](m).Key.Bucket == slow {
				time.Sleep(20 * time.Second)
				return errors.New("connection reset")
			}
			return nil
		})
		end := s.withhold(0)
		for i := range 150 { // three rounds and more for each steward
			s.Put(s.b, fmt.Sprint(i), nil)
		}
		s.b, s.bucket = s.Client().Bucket("other"), other.ID
		time.Sleep(25 * time.Second) // until each steward has found them all
		s.Put(s.b, "x", nil)
		end()
		time.Sleep(10 * time.Second)
		s.succeed(s.objectWhole("x"))
	})
}
