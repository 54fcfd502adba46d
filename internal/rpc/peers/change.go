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
// returns nil if there is nothing to do.
//
// If the proposal fails and the map has moved on, edit is called again with the later
// map. That may be its own earlier result, whose confirmation was lost.
func (p *Peers) ChangeMap(ctx context.Context, edit func(*cluster.Map) (*cluster.Map, error)) error {
	p.Refresh(ctx, p.Map())
	for {
		current := p.Map()
		next, err := edit(current)
		if err != nil || next == nil {
			return err
		}
		// Every node will decode the map, so refuse here what they would refuse.
		if _, err := cluster.Decode(next.Encode()); err != nil {
			return err
		}
		err = p.propose(ctx, current, next)
		if err == nil {
			return p.Adopt(next)
		}

		if isEpochTaken(err) {
			foundLater := p.Refresh(ctx, current)
			if !foundLater { // it has not reached the nodes that we asked yet
				err = wait.Sleep(ctx, p.Timing.HedgeDelay)
			}
		}
		tryAgain := err == nil || isEpochTaken(err) || p.Map() != current
		if !tryAgain {
			return err
		}
	}
}

// propose offers next to one voter after another. It is the same map each time, and
// only one map can take an epoch, so it cannot apply twice.
func (p *Peers) propose(ctx context.Context, current, next *cluster.Map) error {
	var (
		voters    = voterNames(current)
		proposal  = &wire.Proposal{Map: next.Encode()}
		began     = time.Now()
		failures  Failures
		uncertain bool
	)
	for _, i := range p.Order(voters) {
		_, err := CallWithin(ctx, p, p.Timing.proposeTimeout(), voters[i], wire.Propose, current.Epoch, proposal)
		if err == nil || isEpochTaken(err) || isDeniedOrInvalid(err) {
			return err // every voter would say the same
		}
		if !surelyNotProposed(err) {
			uncertain = true
		}
		failures.Add(voters[i], err)
		if ctx.Err() != nil || time.Since(began) > p.Timing.IdleTimeout {
			break
		}
	}
	err := failures.Err("changing the map takes a majority of its voters")
	if uncertain {
		return errkind.Uncertain.Errorf("the map may or may not have changed: %w", err)
	}
	return err
}

// isEpochTaken reports whether a proposal failed because another map has its epoch.
func isEpochTaken(err error) bool { return errors.Is(err, errkind.Condition) }

// surelyNotProposed reports whether a failed proposal cannot have reached raft: the
// voter said so, or no connection to it was made.
func surelyNotProposed(err error) bool {
	op, ok := errors.AsType[*net.OpError](err)
	dialFailed := ok && op.Op == "dial"
	return errors.Is(err, errkind.Unavailable) || dialFailed
}

func voterNames(m *cluster.Map) (names []cluster.NodeName) {
	for _, n := range m.Voters() {
		names = append(names, n.Name)
	}
	return names
}

// Announce makes sure that the nodes that answer promptly have our map. A node that
// is asked anything under a later epoch than its own fetches that map first.
func (p *Peers) Announce(ctx context.Context) {
	m := p.Map()
	AskAll(ctx, p, p.Timing.StragglerWait, m.Names(), wire.Map, m.Epoch, &wire.None{})
}
