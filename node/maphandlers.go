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

// serveMap returns the node's map if that is later than the caller's. It also says which
// nodes this one finds down, which is what a probe asks for.
func (s *server) serveMap(_ context.Context, c *wire.Caller, _ *wire.None) (*wire.MapReply, error) {
	reply := &wire.MapReply{Store: s.store.ID(), Down: s.downForThisNode(), Away: s.downFor(s.Away), Knows: cluster.LatestFormat}
	if m := s.store.Map(); m != nil {
		reply.Epoch = m.Epoch
		if m.Epoch > c.Epoch {
			reply.Map = m.Encode()
		}
	} else {
		reply.Joined = s.hasJoined()
	}
	// A node of format 1 does not read Joined, and any reply would let it found a second cluster.
	callerMayFound := c.Role == pki.Node && c.Epoch == 0
	if reply.Joined && callerMayFound {
		return nil, errJoined
	}
	return reply, nil
}

// servePropose has raft agree on the next map.
func (s *server) servePropose(ctx context.Context, c *wire.Caller, req *wire.Proposal) (*wire.None, error) {
	next, err := cluster.Decode(req.Map)
	if err != nil {
		return nil, errkind.Invalid.Wrap(err)
	}
	// Raft applies next only directly after the map of the epoch before. So it
	// either follows m, against which it is checked here, or never takes effect.
	member := s.raft.Load()
	m := s.store.Map()
	if member == nil || next.Epoch > m.Epoch+1 {
		return nil, errBehind
	}
	if err := checkProposer(m, c); err != nil {
		return nil, err
	}
	if c.Role == pki.Admin {
		next.Refills = m.Refills // only nodes change them, and an admin of format 1 drops them
	}
	if err := carryOver(m, next); err != nil {
		return nil, err
	}
	if next.Epoch > m.Epoch {
		if err := s.markNewcomers(ctx, m, next); err != nil {
			return nil, err
		}
		next.Revoked = s.peers.KeepRevocations(ctx, m, m.Revoked, next.Revoked)
	}
	ctx, cancel := context.WithTimeout(ctx, s.host.Timing.IdleTimeout)
	defer cancel()
	return &wire.None{}, member.Propose(ctx, next)
}

// checkProposer checks the caller against m, which may be later than the map that
// authorized the request.
func checkProposer(m *cluster.Map, c *wire.Caller) error {
	if c.Role == pki.Node && !m.MayAnswer(cluster.NodeName(c.Name)) {
		return errkind.Denied.Errorf("%s is not in the roster", c.Name)
	}
	return checkUnrevoked(m, c.Identity)
}

// serveForce takes a map from an admin without raft, whose majority is gone. So it has to
// ask the other nodes whether its own map is the latest. All of them must answer, except
// those that the forced map declares destroyed.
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
	// Every node that takes next has the same m, or has next already, so all store the same.
	if err := carryOver(m, next); err != nil {
		return nil, err
	}
	alreadyAdopted := slices.Equal(m.Encode(), next.Encode())
	if alreadyAdopted {
		return &wire.None{}, nil
	}
	followsOwnMap := next.Generation > m.Generation && next.Epoch > m.Epoch && c.Epoch == m.Epoch
	if !followsOwnMap {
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
	// Each node gets the forced map separately, and all must store the same. So this one
	// cannot put dropped revocations back, as servePropose does.
	if len(peers.Dropped(m.Revoked, next.Revoked)) > 0 {
		return nil, errkind.Invalid.Errorf("a forced map must keep every revocation")
	}
	s.Log.Warn("an admin forced a map", "admin", c.Name, "generation", next.Generation, "epoch", next.Epoch)
	return &wire.None{}, s.adoptDirect(next)
}

// serveLapsed returns those of the serials whose revocations this node no longer needs,
// because it would refuse their certificates anyway.
func (s *server) serveLapsed(_ context.Context, _ *wire.Caller, req *wire.Serials) (*wire.Serials, error) {
	now := s.host.Now()
	lapsed := new(wire.Serials)
	for _, text := range req.List {
		serial := pki.Serial(text)
		if serial.LongExpired(now) || s.file.Credential.Distrusts(serial) {
			lapsed.List = append(lapsed.List, text)
		}
	}
	return lapsed, nil
}
