package heal

import (
	"context"

	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// repairReplicas brings the replicas that answer up to the chosen value and its mark.
// It copies a value that is marked chosen, and otherwise runs a full write.
func repairReplicas(ctx context.Context, p *peers.Peers, key format.Key) error {
	m := p.Map()
	b := m.Bucket(key.Bucket)
	if b == nil {
		return nil
	}
	nodes := m.Group(b, key.Name.Partition()).Nodes
	query := &wire.StepRequest{Key: key, Request: register.Request{Op: register.Query}}
	answers := peers.AskAll(ctx, p, p.Timing.IdleTimeout, nodes, wire.Step, m.Epoch, query)
	var latest register.State
	for _, a := range answers {
		if a.Err == nil {
			latest = register.Merge(latest, a.Reply.State)
		}
	}
	if latest.Empty() {
		return nil
	}
	if !latest.Chosen {
		return rewriteRecord(ctx, p, key)
	}

	learn := &wire.StepRequest{Key: key, Request: register.Request{Op: register.Learn, Ballot: latest.Accepted, Value: latest.Value}}
	for i, a := range answers {
		if a.Err != nil || isUpToDate(a.Reply.State, latest) {
			continue
		}
		reply, err := peers.Call(ctx, p, nodes[i], wire.Step, m.Epoch, learn)
		if err != nil {
			return err
		}
		if reply.Refused { // the value lies below that replica's floor
			return rewriteRecord(ctx, p, key)
		}
	}
	return nil
}

// isUpToDate reports whether a replica holds the latest value, marked chosen.
func isUpToDate(state, latest register.State) bool {
	return state.Accepted == latest.Accepted && state.Chosen
}

// rewriteRecord writes a register's content back unchanged, which makes it chosen at a
// new ballot.
func rewriteRecord(ctx context.Context, p *peers.Peers, key format.Key) error {
	_, err := records.Write(ctx, p, key, func(now records.Snapshot) (*register.Content, error) {
		return &now.Value.Content, nil
	})
	return err
}
