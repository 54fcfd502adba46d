package heal

import (
	"context"

	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// alignReplicas brings the replicas that answer up to the chosen value and its mark.
func alignReplicas(ctx context.Context, p *peers.Peers, key format.Key) error {
	m := p.Map()
	b := m.Bucket(key.Bucket)
	if b == nil {
		return nil
	}
	nodes := m.Group(b, key.Name.Partition()).Nodes
	query := &wire.StepRequest{Key: key, Request: register.Request{Op: register.Query}}
	answers := peers.AskAll(ctx, p, p.Timing.IdleTimeout, nodes, wire.Step, m.Epoch, query)
	var top register.State
	for _, a := range answers {
		if a.Err == nil {
			top = register.Merge(top, a.Reply.State)
		}
	}
	if top.Empty() {
		return nil
	}

	learned := top.Chosen
	learn := &wire.StepRequest{Key: key, Request: register.Request{Op: register.Learn, Ballot: top.Accepted, Value: top.Value}}
	for i, a := range answers {
		if !learned || a.Err != nil || a.Reply.State.Accepted == top.Accepted && a.Reply.State.Chosen {
			continue
		}
		reply, err := peers.Call(ctx, p, nodes[i], wire.Step, m.Epoch, learn)
		if err != nil {
			return err
		}
		learned = !reply.Refused
	}
	if learned {
		return nil
	}
	// The value is not known to be chosen, or lies below a floor. A round at a
	// new ballot takes care of both.
	_, err := records.Write(ctx, p, key, func(now records.Snapshot) (*register.Content, error) {
		return &now.Value.Content, nil
	})
	return err
}

// dropVacant has the replicas forget a vacant name, which f has shown to be droppable.
func dropVacant(ctx context.Context, p *peers.Peers, f *Finding) {
	nodes := f.Map.Group(f.Bucket, f.Key.Name.Partition()).Nodes
	for i, vote := range f.votes {
		if !vote.State.Absent() {
			req := &wire.StepRequest{Key: f.Key, Request: register.Request{Op: register.Drop, Ballot: vote.State.Accepted}}
			_, _ = peers.Call(ctx, p, nodes[i], wire.Step, f.Map.Epoch, req) // a later sweep sees what is left
		}
	}
}
