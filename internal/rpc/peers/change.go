package peers

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/wire"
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
		if errors.Is(err, errkind.Condition) && !p.Refresh(ctx, m) {
			err = wait.Sleep(ctx, p.Timing.HedgeDelay) // the later map has yet to get about
		}
		if err != nil && !errors.Is(err, errkind.Condition) && p.Map() == m {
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
		_, err := CallWithin(ctx, p, 2*p.Timing.IdleTimeout, voters[i], wire.Propose, m.Epoch, proposal)
		if err == nil || errors.Is(err, errkind.Condition) || errors.Is(err, errkind.Denied) || errors.Is(err, errkind.Invalid) {
			return err
		}
		op, isNetwork := errors.AsType[*net.OpError](err)
		doubt = doubt || !errors.Is(err, errkind.Unavailable) && (!isNetwork || op.Op != "dial")
		if failures.Add(voters[i], err); ctx.Err() != nil || time.Since(began) > p.Timing.IdleTimeout {
			break
		}
	}
	err := failures.Err("changing the map takes a majority of its voters")
	if doubt {
		return errkind.Uncertain.Errorf("the map may or may not have changed: %w", err)
	}
	return err
}

// Announce makes sure that the nodes that answer promptly have our map.
func (p *Peers) Announce(ctx context.Context) {
	m := p.Map()
	AskAll(ctx, p, p.Timing.StragglerWait, m.Names(), wire.Map, m.Epoch, &wire.None{})
}
