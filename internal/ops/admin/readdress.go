package admin

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// readdressTimeouts bounds the wait for nodes that are starting, and for an election,
// in idle timeouts.
const readdressTimeouts = 12

// Readdress gives nodes new addresses, at which they must answer. No address in
// the map or the config needs to work. It returns a view whose map has the new
// ones, which the caller closes.
func Readdress(ctx context.Context, settings peers.Settings, c config.Client, moved []cluster.Node) (*peers.Peers, error) {
	kept := slices.DeleteFunc(slices.Clone(c.Nodes), func(seed config.Seed) bool {
		return slices.ContainsFunc(moved, func(n cluster.Node) bool { return n.Name == seed.Name })
	})
	c.Nodes = append(kept, config.Seeds(moved)...)
	var p *peers.Peers
	attempt := func() (err error) {
		if p == nil {
			if p, err = peers.Connect(ctx, settings, &c); err != nil {
				return err
			}
		}
		return readdress(ctx, p, moved)
	}

	retryPause := settings.Timing.StragglerWait / 2
	deadline := time.Now().Add(readdressTimeouts * settings.Timing.IdleTimeout)
	err := attempt()
	for errors.Is(err, errkind.Unavailable) && time.Now().Before(deadline) {
		err = wait.Sleep(ctx, retryPause)
		if err == nil {
			err = attempt()
		}
	}
	if err == nil {
		p.Announce(ctx)
		return p, nil
	}
	if p != nil {
		p.Close()
	}
	return nil, err
}

// readdress tells all nodes of the addresses. Its error is of kind Unavailable
// until the nodes that moved have entered theirs in the map.
func readdress(ctx context.Context, p *peers.Peers, moved []cluster.Node) error {
	if err := RequireAdmin(p); err != nil {
		return err
	}
	req := new(wire.Addresses)
	for _, n := range moved {
		p.OverrideAddress(n.Name, n.Addr)
		req.Moved = append(req.Moved, n.Name)
	}
	p.Refresh(ctx, p.Map())
	m := p.Map()
	var err error
	if req.Roster, err = readdressed(m, moved); err != nil {
		return err
	}
	// A mistyped address must reach no node's file.
	var silent []cluster.NodeName
	for i, a := range peers.AskAll(ctx, p, p.Timing.IdleTimeout, req.Moved, wire.Map, m.Epoch, &wire.None{}) {
		if !wire.Answered(a.Err) {
			silent = append(silent, req.Moved[i])
		}
	}
	if len(silent) > 0 {
		return errkind.Unavailable.Errorf("no answer from %s at the new address; start each node there with --advertise and --gossip-advertise, and run this again", peers.List(silent))
	}

	var failures peers.Failures
	names := m.Names()
	for i, a := range peers.AskAll(ctx, p, p.Timing.IdleTimeout, names, wire.Readdress, m.Epoch, req) {
		if a.Err != nil && slices.Contains(req.Moved, names[i]) {
			failures.Add(names[i], a.Err)
		}
	}
	switch {
	case len(failures) > 0:
		return failures.Err("not every node took its new address")
	case !slices.Equal(req.Roster, m.Nodes):
		return errkind.Unavailable.Errorf("the new addresses are not in the map yet, which takes a majority of its voters; start those, and name every node that has moved")
	}
	return nil
}

// readdressed returns m's roster with the new addresses.
func readdressed(m *cluster.Map, moved []cluster.Node) ([]cluster.Node, error) {
	next := m.Next()
	for i, n := range moved {
		if !m.MayAnswer(n.Name) {
			return nil, errkind.NotFound.Errorf("there is no node %q; the cluster has %s", n.Name, peers.List(m.Names()))
		}
		if slices.ContainsFunc(moved[:i], func(o cluster.Node) bool { return o.Name == n.Name }) {
			return nil, errkind.Invalid.Errorf("%s is named twice; give it one address", n.Name)
		}
		entry := next.Node(n.Name)
		entry.Addr, entry.Gossip = n.Addr, n.Gossip
	}
	for _, n := range moved {
		for _, other := range next.Active() {
			own := []string{n.Addr, n.Gossip}
			if other.Name != n.Name && (slices.Contains(own, other.Addr) || slices.Contains(own, other.Gossip)) {
				return nil, errkind.Invalid.Errorf("%s would have an address of %s; give it another, or name both", n.Name, other.Name)
			}
		}
	}
	return next.Nodes, next.Check()
}
