package records

import (
	"context"
	"time"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
)

// Read returns the chosen content of a register. No later value has a lower fence
// than the one that it returns.
//
// It usually takes one round trip to r replicas. If it meets a write that was
// interrupted, it completes that write first. The package comment has the steps.
func Read(ctx context.Context, p *peers.Peers, key format.Key) (Snapshot, error) {
	retry := newRetrier(p)
	paused := false
	for {
		m := p.Map()
		group, err := groupOf(m, key)
		if err != nil {
			return Snapshot{}, err
		}
		began := time.Now()
		states, failures := query(ctx, p, m, group, key)
		if state, settled := register.Settle(states, group.Config); settled {
			return newSnapshot(m, key, state.Value)
		}

		answered := func(replica int) bool { return states[replica] != nil }
		switch {
		case !group.Config.CanWrite(answered):
			// Too few replicas answered to settle the read, even by a write.
			if !retry.again(ctx, m) {
				return Snapshot{}, quorumError(ctx, failures, readShortfall(group, answered))
			}
		case !paused:
			// A write is probably under way, and a round of ours would outbid it.
			// Give it one more round trip, and a little slack, to send its marks.
			paused = true
			roundTrip := time.Since(began)
			slack := p.Timing.HedgeDelay / 2
			if err := wait.Sleep(ctx, roundTrip+slack); err != nil {
				return Snapshot{}, err
			}
		case mayWrite(p.Identity, m.Bucket(key.Bucket)):
			return completeWrite(ctx, p, key)
		default:
			return completeWriteOnReplica(ctx, p, m, group, key)
		}
	}
}

// query asks replicas until the read is settled, or until so many have answered
// that a write could settle it. It returns each replica's state, or nil.
func query(ctx context.Context, p *peers.Peers, m *cluster.Map, group cluster.Group, key format.Key) ([]*register.State, peers.Failures) {
	req := &wire.StepRequest{Key: key, Request: register.Request{Op: register.Query}}
	states := make([]*register.State, len(group.Nodes))

	// ideal is the most helpful reply that could still come: the highest value so
	// far, with its mark. bestCase is states with that for each reply that is hoped for.
	var ideal register.State
	bestCase := make([]*register.State, len(group.Nodes))

	_, failures := peers.HedgedRequest[register.Reply]{
		Nodes: group.Nodes,
		Ask: func(ctx context.Context, replica int) (*register.Reply, error) {
			return peers.Call(ctx, p, group.Nodes[replica], wire.Step, m.Epoch, req)
		},
		Take: func(replica int, reply *register.Reply) {
			states[replica] = &reply.State
			ideal = register.Merge(ideal, reply.State)
			ideal.Chosen = !ideal.Empty()
		},
		Enough: func(hoped func(replica int) bool) bool {
			for replica, state := range states {
				if state == nil && hoped(replica) {
					state = &ideal
				}
				bestCase[replica] = state
			}
			_, settled := register.Settle(bestCase, group.Config)
			return settled || group.Config.CanWrite(func(replica int) bool { return bestCase[replica] != nil })
		},
	}.Run(ctx, p)
	return states, failures
}

func mayWrite(id pki.Identity, b *cluster.Bucket) bool {
	return id.Role == pki.Node || id.May(b.Name, pki.Write)
}

// completeWrite settles a register by a write that changes nothing. That makes
// the highest accepted value chosen.
func completeWrite(ctx context.Context, p *peers.Peers, key format.Key) (Snapshot, error) {
	noChange := func(Snapshot) (*register.Content, error) { return nil, nil }
	outcome, err := Write(ctx, p, key, noChange)
	if len(outcome.Value.Recent) == 0 {
		// The register is empty, so its fence is only the floor of some replicas.
		// That does not bind the others, and Read must not promise it.
		outcome.Value.Fence = register.Ballot{}
	}
	return outcome.Snapshot, err
}

// completeWriteOnReplica has a replica settle the register, for a client that may
// only read. It tries one replica after another.
func completeWriteOnReplica(ctx context.Context, p *peers.Peers, m *cluster.Map, group cluster.Group, key format.Key) (Snapshot, error) {
	var failures peers.Failures
	for _, replica := range p.Order(group.Nodes) {
		node := group.Nodes[replica]
		value, err := peers.Call(ctx, p, node, wire.Settle, m.Epoch, &key)
		if err == nil {
			return newSnapshot(m, key, *value)
		}
		failures.Add(node, err)
		if ctx.Err() != nil {
			return Snapshot{}, context.Cause(ctx)
		}
	}
	return Snapshot{}, failures.Err("no replica could finish an interrupted write")
}
