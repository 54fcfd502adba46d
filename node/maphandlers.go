package node

import (
	"context"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
)

var errBehind = errkind.Unavailable.Errorf("it has yet to get the current map")

// fetchCallersMap tries to get the later map that a caller has seen. It comes from other
// nodes, as a client's word for it would let any reader rewrite the roster.
func (s *server) fetchCallersMap(ctx context.Context, c *wire.Caller) {
	// A round that was under way already may have asked too early.
	for round := 0; round < 2 && c.Epoch > s.epoch(); round++ {
		done := s.mapFetches.DoChan("", func() (any, error) {
			ctx, cancel := context.WithTimeout(s.lifetime, s.host.Timing.StragglerWait)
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
	reply := &wire.MapReply{Store: s.store.ID(), Down: s.downForThisNode(), Away: s.downFor(s.Away)}
	if m := s.store.Map(); m != nil {
		if reply.Epoch = m.Epoch; m.Epoch > c.Epoch {
			reply.Map = m.Encode()
		}
	} else {
		reply.Joined = s.hasJoined()
	}
	// A node of format 1 does not read Joined, and any reply would let it found a second cluster.
	if reply.Joined && c.Role == pki.Node && c.Epoch == 0 {
		return nil, errJoined
	}
	return reply, nil
}

func (s *server) servePropose(ctx context.Context, c *wire.Caller, req *wire.Proposal) (*wire.None, error) {
	next, err := cluster.Decode(req.Map)
	if err != nil {
		return nil, errkind.Invalid.Wrap(err)
	}
	// Raft applies next only directly after the map of the epoch before. So it
	// either follows m, by which it is judged here, or never takes effect.
	keeper, m := s.raft.Load(), s.store.Map()
	if keeper == nil || next.Epoch > m.Epoch+1 {
		return nil, errBehind
	}
	if err := checkProposer(m, c); err != nil {
		return nil, err
	}
	if c.Role == pki.Admin {
		next.Refills = m.Refills // they are the nodes' to change, and an admin of format 1 drops them
	}
	if next.Epoch > m.Epoch {
		next.Revoked = s.peers.KeepRevocations(ctx, m, m.Revoked, next.Revoked)
	}
	ctx, cancel := context.WithTimeout(ctx, s.host.Timing.IdleTimeout)
	defer cancel()
	return &wire.None{}, keeper.Propose(ctx, next)
}

func checkProposer(m *cluster.Map, c *wire.Caller) error {
	if c.Role == pki.Node && !m.MayAnswer(cluster.NodeName(c.Name)) {
		return errkind.Denied.Errorf("%s is not in the roster", c.Name)
	}
	return checkUnrevoked(m, c.Identity)
}

// serveForce has no raft to tell it that its map is the latest, so it asks the
// other nodes. It does without only those that the forced map declares destroyed.
func (s *server) serveForce(ctx context.Context, c *wire.Caller, req *wire.Proposal) (*wire.None, error) {
	next, err := cluster.Decode(req.Map)
	if err != nil {
		return nil, errkind.Invalid.Wrap(err)
	}
	silent := s.askAllForMaps(ctx)
	m := s.store.Map()
	if err := checkUnrevoked(m, c.Identity); err != nil {
		return nil, err
	}
	if m == nil || m.Epoch < s.peers.Map().Epoch {
		return nil, errBehind
	}
	if slices.Equal(m.Encode(), next.Encode()) {
		return &wire.None{}, nil
	}
	if next.Generation <= m.Generation || next.Epoch <= m.Epoch || c.Epoch != m.Epoch {
		return nil, wire.Outdated(m)
	}
	for _, n := range next.Nodes {
		if n.Role == cluster.Destroyed {
			delete(silent, n.Name)
		}
	}
	if len(silent) > 0 {
		return nil, silent.Err("a map is forced only if every node answers this one or is declared destroyed")
	}
	// Each node gets the forced map by itself, so none may amend it.
	if len(peers.Dropped(m.Revoked, next.Revoked)) > 0 {
		return nil, errkind.Invalid.Errorf("a forced map must keep every revocation")
	}
	s.Log.Warn("an admin forced a map", "admin", c.Name, "generation", next.Generation, "epoch", next.Epoch)
	return &wire.None{}, s.adoptDirect(next)
}

// askAllForMaps adopts the latest map that the roster's other nodes have, and
// returns those that did not answer.
func (s *server) askAllForMaps(ctx context.Context) (silent peers.Failures) {
	others := s.others()
	wait := s.host.Timing.IdleTimeout / 2 // the admin waits for twice as long
	for i, a := range peers.AskAll(ctx, s.peers, wait, others, wire.Map, s.epoch(), &wire.None{}) {
		err := a.Err
		if err == nil && a.Reply.Map != nil {
			err = s.adoptEncoded(a.Reply.Map)
		}
		if err != nil {
			silent.Add(others[i], err)
		}
	}
	return silent
}

func (s *server) adoptEncoded(data []byte) error {
	m, err := cluster.Decode(data)
	if err != nil {
		return err
	}
	return s.adoptDirect(m)
}

func (s *server) serveLapsed(_ context.Context, _ *wire.Caller, req *wire.Serials) (*wire.Serials, error) {
	now, lapsed := s.host.Now(), new(wire.Serials)
	for _, text := range req.List {
		if serial := pki.Serial(text); serial.LongExpired(now) || s.file.Credential.Distrusts(serial) {
			lapsed.List = append(lapsed.List, text)
		}
	}
	return lapsed, nil
}

func (s *server) serveRaft(ctx context.Context, c *wire.Caller, req *wire.RaftMessage) (*wire.None, error) {
	keeper := s.raft.Load()
	if keeper == nil {
		return nil, errBehind
	}
	return &wire.None{}, keeper.Receive(ctx, cluster.NodeName(c.Name), req.Data)
}

func (s *server) serveHello(_ context.Context, c *wire.Caller, req *wire.Greeting) (*wire.GreetingReply, error) {
	rolledBack, err := s.history.hear(cluster.NodeName(c.Name), *req)
	return &wire.GreetingReply{RolledBack: rolledBack}, err
}
