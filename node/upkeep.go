package node

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
)

// clientActivity remembers when a client last worked on an object, so that upkeep can give way.
type clientActivity struct{ last atomic.Int64 }

func (d *clientActivity) note(c *wire.Caller) {
	if c.Role != pki.Node {
		d.last.Store(time.Now().UnixNano())
	}
}

// recent takes a clock that has jumped, either way, for a lull.
func (d *clientActivity) recent() bool {
	return time.Since(time.Unix(0, d.last.Load())).Abs() < time.Second
}

// stewardLoop runs the steward. It first leaves gossip the time to find the others,
// as the node would otherwise take itself for the steward of everything.
func (s *server) stewardLoop(ctx context.Context) {
	for rest := s.Sweep; s.wakeSteward.Sleep(ctx, rest) == nil; {
		rest = s.Sweep
		if m := s.store.Map(); m != nil && m.Node(s.name) != nil {
			s.peers.SetAway(s.downFor(s.Away))
			rest = s.steward.Sweep(ctx)
		}
	}
}

// maintenanceLoop has the store delete what is due and give its space back.
func (s *server) maintenanceLoop(ctx context.Context) {
	for wait.Sleep(ctx, min(s.Sweep, 2*s.host.Timing.StragglerWait)) == nil {
		if err := s.store.Maintain(ctx, s.Grace); err != nil && ctx.Err() == nil {
			s.Log.Warn("upkeep of the store failed", "error", err)
		}
	}
}
