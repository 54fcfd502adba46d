package gossip

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"time"
)

// followAddress enters gossip anew whenever the name that the node advertises
// comes to mean another IP, as that of a reconnected container does.
func (g *Gossip) followAddress(ctx context.Context) {
	host, _, _ := net.SplitHostPort(g.config.Advertise) // Start has checked it
	if _, err := netip.ParseAddr(host); err == nil {
		return
	}
	ticker := time.NewTicker(5 * g.config.Interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if g.leave != nil {
			if !g.hasMoved(ctx) {
				continue
			}
			_ = g.leave() // the sockets of an address that is gone may not close well
			g.leave = nil
		}
		if err := g.enter(ctx); err == nil {
			g.config.Log.Info("this node gossips at a new address", "addr", g.Addr())
		} else if ctx.Err() == nil {
			g.config.Log.Warn("gossip cannot start at the node's new address", "error", err)
		}
	}
}

// hasMoved takes a failed look-up for no news.
func (g *Gossip) hasMoved(ctx context.Context) bool {
	now, err := g.resolve(ctx, g.config.Advertise)
	return err == nil && !slices.ContainsFunc(now, func(addr netip.AddrPort) bool { return addr.Addr() == g.Addr().Addr() })
}
