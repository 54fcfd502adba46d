package node

import (
	"context"
	"slices"

	"github.com/strew/strew/internal/cluster"
	"github.com/strew/strew/internal/fault"
	"github.com/strew/strew/internal/pki"
	"github.com/strew/strew/internal/wire"
)

var errBehind = fault.Unavailable.Errorf("it has yet to get the current map")

// follow tries to get the later map that a caller has seen. It comes from other
// nodes, as a client's word for it would let any reader rewrite the roster.
func (s *server) follow(ctx context.Context, c *wire.Caller) {
	// A round that was under way already may have asked too early.
	for round := 0; round < 2 && c.Epoch > s.epoch(); round++ {
		done := s.syncing.DoChan("", func() (any, error) {
			ctx, cancel := context.WithTimeout(s.life, s.host.Timing.Patience)
			defer cancel()
			m := s.peers.Map()
			if m == nil || m.Epoch < c.Epoch {
				if c.Role == pki.Node {
					_, _ = s.peers.AskMap(ctx, cluster.NodeName(c.Name)) // others are asked if this fails
				}
				s.peers.Refresh(ctx, m)
			}
			return nil, s.adopt(s.peers.Map())
		})
		select {
		case <-done:
		case <-ctx.Done():
			return
		}
	}
}

func (s *server) serveMap(_ context.Context, c *wire.Caller, _ *wire.None) (*wire.MapReply, error) {
	reply := &wire.MapReply{Store: s.store.ID(), Down: s.downFor(0), Away: s.downFor(s.Away)}
	if m := s.store.Map(); m != nil {
		if reply.Epoch = m.Epoch; m.Epoch > c.Epoch {
			reply.Map = m.Encode()
		}
	}
	return reply, nil
}

func (s *server) servePropose(ctx context.Context, _ *wire.Caller, req *wire.Proposal) (*wire.None, error) {
	next, err := cluster.Decode(req.Map)
	if err != nil {
		return nil, fault.Invalid.Wrap(err)
	}
	keeper := s.keeper.Load()
	if keeper == nil || next.Epoch > s.epoch()+1 {
		return nil, errBehind
	}
	ctx, cancel := context.WithTimeout(ctx, s.host.Timing.Silence)
	defer cancel()
	return &wire.None{}, keeper.Propose(ctx, next)
}

func (s *server) serveForce(_ context.Context, c *wire.Caller, req *wire.Proposal) (*wire.None, error) {
	next, err := cluster.Decode(req.Map)
	if err != nil {
		return nil, fault.Invalid.Wrap(err)
	}
	m := s.store.Map()
	if m != nil && slices.Equal(m.Encode(), next.Encode()) {
		return &wire.None{}, nil
	}
	if m != nil && (next.Generation <= m.Generation || next.Epoch <= m.Epoch || c.Epoch != m.Epoch) {
		return nil, wire.Outdated(m)
	}
	s.Log.Warn("an admin forced a map", "admin", c.Name, "generation", next.Generation, "epoch", next.Epoch)
	return &wire.None{}, s.take(next)
}

func (s *server) serveRaft(ctx context.Context, c *wire.Caller, req *wire.RaftMessage) (*wire.None, error) {
	keeper := s.keeper.Load()
	if keeper == nil {
		return nil, errBehind
	}
	return &wire.None{}, keeper.Receive(ctx, cluster.NodeName(c.Name), req.Data)
}

func (s *server) serveHello(_ context.Context, c *wire.Caller, req *wire.Greeting) (*wire.GreetingReply, error) {
	rolledBack, err := s.witness.hear(cluster.NodeName(c.Name), *req)
	return &wire.GreetingReply{RolledBack: rolledBack}, err
}
