package gossip

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"time"
)

// lookupIntervals is how many intervals pass between two look-ups of the node's own name.
const lookupIntervals = 5

// followAddress restarts memberlist whenever the name that the node advertises
// comes to mean another IP, as that of a reconnected container does.
func (g *Gossip) followAddress(ctx context.Context) {
	host, _, _ := net.SplitHostPort(g.config.Advertise) // Start has checked it
	if _, err := netip.ParseAddr(host); err == nil {
		return // a literal IP cannot move
	}
	ticker := time.NewTicker(lookupIntervals * g.config.Interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if g.stopMemberlist != nil {
			if !g.hasMoved(ctx) {
				continue
			}
			_ = g.stopMemberlist() // the sockets of an address that is gone may not close well
			g.stopMemberlist = nil
		}
		err := g.startMemberlist(ctx)
		if err == nil {
			g.config.Log.Info("this node gossips at a new address", "addr", g.Addr())
		} else if ctx.Err() == nil {
			g.config.Log.Warn("gossip cannot start at the node's new address", "error", err)
		}
	}
}

// hasMoved reports whether the advertised name no longer resolves to the node's address.
// A failed look-up does not count.
func (g *Gossip) hasMoved(ctx context.Context) bool {
	now, err := g.resolve(ctx, g.config.Advertise)
	return err == nil && !slices.ContainsFunc(now, func(addr netip.AddrPort) bool { return addr.Addr() == g.Addr().Addr() })
}
