package peers

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/strew/strew/internal/cluster"
	"github.com/strew/strew/internal/fault"
	"github.com/strew/strew/internal/wire"
)

// ChangeMap has raft agree on the map that edit makes of the current one. Edit
// is called again whenever the map has moved on, which may be by its own earlier
// result; it returns nil if there is nothing left to do.
func (p *Peers) ChangeMap(ctx context.Context, edit func(*cluster.Map) (*cluster.Map, error)) error {
	p.Refresh(ctx, p.Map())
	for {
		m := p.Map()
		next, err := edit(m)
		if err != nil || next == nil {
			return err
		}
		if _, err := cluster.Decode(next.Encode()); err != nil { // as every node will
			return err
		}
		err = p.propose(ctx, m, next)
		if err == nil {
			return p.Adopt(next)
		}
		if errors.Is(err, fault.Condition) && !p.Refresh(ctx, m) {
			err = Sleep(ctx, p.Timing.Hedge) // the later map has yet to get about
		}
		if err != nil && !errors.Is(err, fault.Condition) && p.Map() == m {
			return err
		}
	}
}

// propose offers the same map to one voter after another, which cannot apply twice.
func (p *Peers) propose(ctx context.Context, m, next *cluster.Map) error {
	var voters []cluster.NodeName
	for _, n := range m.Voters() {
		voters = append(voters, n.Name)
	}
	var failures Failures
	proposal, began, doubt := &wire.Proposal{Map: next.Encode()}, time.Now(), false
	for _, i := range p.Order(voters) {
		_, err := CallWithin(ctx, p, 2*p.Timing.Silence, voters[i], wire.Propose, m.Epoch, proposal)
		if err == nil || errors.Is(err, fault.Condition) || errors.Is(err, fault.Denied) || errors.Is(err, fault.Invalid) {
			return err
		}
		op, isNetwork := errors.AsType[*net.OpError](err)
		doubt = doubt || !errors.Is(err, fault.Unavailable) && (!isNetwork || op.Op != "dial")
		if failures.Add(voters[i], err); ctx.Err() != nil || time.Since(began) > p.Timing.Silence {
			break
		}
	}
	err := failures.Err("changing the map takes a majority of its voters")
	if doubt {
		return fault.Uncertain.Errorf("the map may or may not have changed: %w", err)
	}
	return err
}

// Announce makes sure that the nodes that answer promptly have our map.
func (p *Peers) Announce(ctx context.Context) {
	m := p.Map()
	AskAll(ctx, p, p.Timing.Patience, m.Names(), wire.Map, m.Epoch, &wire.None{})
}
