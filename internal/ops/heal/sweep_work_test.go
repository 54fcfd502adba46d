package heal_test

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/plan"
)

func TestASweepWaitsOutNoTimeoutForEachSeatOfANodeThatHasGoneSilent(t *testing.T) {
	const objects = 120 // each steward has more than it works on at once
	o := brisk(3)
	o.Goal, o.Upkeep.ScrubRest = plan.Goal{M: 2, N: 3, Replicas: 3, ReadQuorum: 2}, 0
	run(t, o, func(t *testing.T, s scene) {
		for i := range objects {
			s.Put(s.b, fmt.Sprint(i), nil)
		}
		var repairs atomic.Int64
		end := s.Tap(func(_ context.Context, m *memory.Message) error {
			if m.Path != wire.RepairSeat.Path() {
				return nil
			}
			if m.From != "node1" {
				repairs.Add(1)
			}
			return memory.ErrLost
		})
		s.Wipe("node1")
		time.Sleep(10 * time.Second)
		s.succeed(s.Disconnect(t.Context(), "node1"))
		before := repairs.Load()
		time.Sleep(30 * time.Second) // in which those time out
		if after := repairs.Load(); before == 0 || after > before {
			t.Errorf("node1 was asked for %d repairs before it went silent, and for %d since", before, after-before)
		}
		end()
		s.succeed(s.Reconnect(t.Context(), "node1"))
		s.Await(s.healthy)
	})
}
