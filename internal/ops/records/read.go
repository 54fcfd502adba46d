// Package records runs the register's protocol over the network: it reads,
// writes and lists records on the quorums that the map calls for.
package records

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
)

// A Snapshot is a register's content, decoded, with the map that it was read under.
type Snapshot struct {
	Map    *cluster.Map
	Bucket *cluster.Bucket
	Record format.Record
	Value  register.Value
}

func snapshot(m *cluster.Map, key format.Key, value register.Value) (Snapshot, error) {
	record, err := format.DecodeRecord(value.Record)
	return Snapshot{Map: m, Bucket: m.Bucket(key.Bucket), Record: record, Value: value}, err
}

var errBucketGone = errkind.NotFound.Errorf("the bucket has been removed; see strew bucket ls")

func groupOf(m *cluster.Map, key format.Key) (cluster.Group, error) {
	b := m.Bucket(key.Bucket)
	if b == nil {
		return cluster.Group{}, errBucketGone
	}
	return m.Group(b, key.Name.Partition()), nil
}

// Read returns the chosen content of a register. Its fence is one that no later
// value falls below.
func Read(ctx context.Context, p *peers.Peers, key format.Key) (Snapshot, error) {
	retry := newRetry(p)
	for waited := false; ; {
		m := p.Map()
		group, err := groupOf(m, key)
		if err != nil {
			return Snapshot{}, err
		}
		began := time.Now()
		states, failures := query(ctx, p, m, group, key)
		answered := func(i int) bool { return states[i] != nil }

		if state, ok := register.Settle(states, group.Config); ok {
			return snapshot(m, key, state.Value)
		}
		switch {
		case !group.Config.CanWrite(answered):
			if !retry.again(ctx, m) {
				return Snapshot{}, retry.err(ctx, failures, readShortfall(group, answered))
			}
		case !waited:
			// A write is probably under way, and a round of ours would undo its work.
			waited = true
			if err := wait.Sleep(ctx, time.Since(began)+p.Timing.HedgeDelay/2); err != nil {
				return Snapshot{}, err
			}
		default:
			return finish(ctx, p, m, group, key)
		}
	}
}

// query asks replicas until the read is settled, or until so many have answered
// that a write could settle it.
func query(ctx context.Context, p *peers.Peers, m *cluster.Map, group cluster.Group, key format.Key) ([]*register.State, peers.Failures) {
	states, atBest := make([]*register.State, len(group.Nodes)), make([]*register.State, len(group.Nodes))
	var top register.State // what a perfect reply would be: the highest value, with its mark
	req := &wire.StepRequest{Key: key, Request: register.Request{Op: register.Query}}
	_, failures := peers.HedgedRequest[register.Reply]{
		Nodes: group.Nodes,
		Ask: func(ctx context.Context, i int) (*register.Reply, error) {
			return peers.Call(ctx, p, group.Nodes[i], wire.Step, m.Epoch, req)
		},
		Take: func(i int, reply *register.Reply) {
			states[i] = &reply.State
			top = register.Merge(top, reply.State)
			top.Chosen = !top.Empty()
		},
		Enough: func(hoped func(int) bool) bool {
			for i, s := range states {
				if atBest[i] = s; s == nil && hoped(i) {
					atBest[i] = &top
				}
			}
			_, settled := register.Settle(atBest, group.Config)
			return settled || group.Config.CanWrite(func(i int) bool { return atBest[i] != nil })
		},
	}.Run(ctx, p)
	return states, failures
}

// finish completes the write that a read came upon. A client that may only read
// has a replica do it.
func finish(ctx context.Context, p *peers.Peers, m *cluster.Map, group cluster.Group, key format.Key) (Snapshot, error) {
	if p.Identity.Role == pki.Node || p.Identity.May(m.Bucket(key.Bucket).Name, pki.Write) {
		outcome, err := Write(ctx, p, key, func(Snapshot) (*register.Content, error) { return nil, nil })
		if len(outcome.Value.Recent) == 0 {
			outcome.Value.Fence = register.Ballot{} // it is some replicas' floor, which binds no other
		}
		return outcome.Snapshot, err
	}
	var failures peers.Failures
	for _, i := range p.Order(group.Nodes) {
		value, err := peers.Call(ctx, p, group.Nodes[i], wire.Settle, m.Epoch, &key)
		if err == nil {
			return snapshot(m, key, *value)
		}
		if failures.Add(group.Nodes[i], err); ctx.Err() != nil {
			return Snapshot{}, context.Cause(ctx)
		}
	}
	return Snapshot{}, failures.Err("no replica could finish an interrupted write")
}

func readShortfall(group cluster.Group, answered func(int) bool) string {
	for _, g := range group.Config {
		if have := g.Count(answered); have < g.R {
			return fmt.Sprintf("%d of the %d replicas needed answered", have, g.R)
		}
	}
	return "a write was interrupted, and to finish it " + writeShortfall(group, answered)
}

func writeShortfall(group cluster.Group, answered func(int) bool) string {
	for _, g := range group.Config {
		if have := g.Count(answered); have < g.W {
			return fmt.Sprintf("%d of the %d replicas needed answered", have, g.W)
		}
	}
	return "too few replicas answered"
}

// A retry decides whether an operation that lacked its quorum tries again: always
// under a later map, and otherwise a few times while failing is quick.
type retry struct {
	p     *peers.Peers
	began time.Time
	tries int
}

func newRetry(p *peers.Peers) *retry { return &retry{p: p, began: time.Now()} }

func (r *retry) again(ctx context.Context, m *cluster.Map) bool {
	const maxTries = 2
	if ctx.Err() != nil {
		return false
	}
	if r.p.Map() != m || r.tries == 0 && r.p.Refresh(ctx, m) {
		return true
	}
	r.tries++
	return r.tries <= maxTries && time.Since(r.began) < r.p.Timing.IdleTimeout/2 &&
		wait.Sleep(ctx, rand.N(r.p.Timing.HedgeDelay/2+1)) == nil
}

func (r *retry) err(ctx context.Context, failures peers.Failures, shortfall string) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return failures.Err(shortfall)
}
