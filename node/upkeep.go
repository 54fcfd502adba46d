package node

import (
	"context"

	"github.com/strew/strew/internal/base/wait"
)

// stewardLoop runs the steward. It begins with a pause, which gives gossip the time to find
// the others. The node would otherwise take itself for the steward of everything.
func (s *server) stewardLoop(ctx context.Context) {
	pause := s.Sweep
	for s.wakeSteward.Sleep(ctx, pause) == nil {
		m := s.store.Map()
		if m == nil || m.Node(s.name) == nil {
			pause = s.Sweep
			continue
		}
		s.peers.SetAway(s.downFor(s.Away))
		pause = s.steward.Sweep(ctx)
	}
}

// maintenanceLoop has the store delete what is due and give its space back.
func (s *server) maintenanceLoop(ctx context.Context) {
	// One call does a bounded amount of work, so calls are frequent even if the sweep is long.
	maxInterval := 2 * s.host.Timing.StragglerWait
	for wait.Sleep(ctx, min(s.Sweep, maxInterval)) == nil {
		err := s.store.Maintain(ctx, s.Grace)
		if err != nil && ctx.Err() == nil {
			s.Log.Warn("upkeep of the store failed", "error", err)
		}
	}
}
