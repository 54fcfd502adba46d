package node

import (
	"errors"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/catchup"
	"github.com/strew/strew/internal/server/gossip"
)

// A node holds its map in two places. s.peers has the latest that the node has heard of,
// and sends requests by it. The store has the latest that is on disk, and requests are
// served by that. Every map reaches s.peers first, and adopt then stores it.

// loadStoredState takes up the catch-up state and the map that the store has.
func (s *server) loadStoredState() error {
	state, err := catchup.Load(s.store)
	s.catchupState.Store(state)
	m := s.store.Map()
	if err != nil || m == nil {
		return err
	}
	s.markJoined()
	// A store that was salvaged has a map and no catch-up state, so derive the state again.
	// One that is ahead of the map is left alone; see catchUp.
	if state.Epoch <= m.Epoch {
		if err := s.saveCatchupState(state.Next(m, m, s.store)); err != nil {
			return err
		}
	}
	return s.peers.Adopt(m)
}

// adopt stores a map that s.peers has accepted, unless the stored one is as late.
//
// The catch-up state that follows from the map is stored first. After a crash in between,
// the node thus still knows for which partitions it must not answer.
func (s *server) adopt(m *cluster.Map) error {
	s.adopting.Lock()
	defer s.adopting.Unlock()
	old := s.store.Map()
	if m == nil {
		return nil
	}
	if old != nil && m.Epoch <= old.Epoch {
		return nil
	}
	if s.losesPlace(old, m) {
		return s.retireSuperseded()
	}
	state := s.catchupState.Load().Next(old, m, s.store)
	if err := s.saveCatchupState(state); err != nil {
		return err
	}
	if err := s.store.SetMap(m); err != nil {
		return err
	}
	s.markJoined()
	if g := s.gossip.Load(); g != nil {
		g.SetMeta(gossip.Meta{Epoch: m.Epoch, Addr: s.Advertise})
	}
	s.Log.Info("adopted a map", "epoch", m.Epoch, "nodes", len(m.Nodes), "buckets", len(m.Buckets))
	s.logPlanChanges(old, m)
	wasInRoster := old != nil && old.Node(s.name) != nil
	if wasInRoster && m.Node(s.name) == nil {
		s.Log.Warn("this node has been removed from the cluster, and can be stopped")
	}
	s.wakeMembership.Notify()
	if m.Moving() || m.Migrating() || (old != nil && old.Migrating()) {
		s.wakeSteward.Notify()
	}
	return nil
}

// adoptFromPeer is what s.peers calls with each later map. A failure is only logged, as
// membershipLoop tries again.
func (s *server) adoptFromPeer(m *cluster.Map) {
	err := s.adopt(m)
	if err != nil && !errors.Is(err, errCatchingUp) {
		s.Log.Warn("a map could not be stored", "epoch", m.Epoch, "error", err)
	}
}

// adoptDirect adopts a map that did not come through s.peers.
func (s *server) adoptDirect(m *cluster.Map) error {
	if err := s.peers.Adopt(m); err != nil {
		return err
	}
	return s.adopt(s.peers.Map())
}

// adoptEncoded is adoptDirect for a map in a reply.
func (s *server) adoptEncoded(data []byte) error {
	m, err := cluster.Decode(data)
	if err != nil {
		return err
	}
	return s.adoptDirect(m)
}
