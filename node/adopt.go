package node

import (
	"errors"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/catchup"
	"github.com/strew/strew/internal/server/disk"
	"github.com/strew/strew/internal/server/gossip"
)

// answers reports whether the node may answer for a partition's registers under m.
func (s *server) answers(m *cluster.Map, b *cluster.Bucket, p cluster.Partition) bool {
	return !s.superseded() && s.catchupState.Load().Answers(s.store, m, b, p)
}

func (s *server) answersAmong(m *cluster.Map, b *cluster.Bucket, among cluster.PartitionSet) cluster.PartitionSet {
	return cluster.PartitionsWhere(func(p cluster.Partition) bool { return among.Has(p) && s.answers(m, b, p) })
}

// saveCatchupState stores a standing. The caller holds s.adopting.
func (s *server) saveCatchupState(next *catchup.State) error {
	if err := next.Save(s.store, s.catchupState.Load()); err != nil {
		return err
	}
	s.catchupState.Store(next)
	return nil
}

// recordProgress records work that was done under m, unless the map has moved on
// to where that work no longer counts.
func (s *server) recordProgress(m *cluster.Map, amend func(*catchup.State)) error {
	s.adopting.Lock()
	defer s.adopting.Unlock()
	if s.store.Map().Layout != m.Layout || s.catchupState.Load().Epoch > m.Epoch {
		return nil
	}
	next := s.catchupState.Load().Clone()
	amend(next)
	return s.saveCatchupState(next)
}

// loadStoredState takes up the standing and the map that the store has.
func (s *server) loadStoredState() error {
	st, err := catchup.Load(s.store)
	s.catchupState.Store(st)
	m := s.store.Map()
	if err != nil || m == nil {
		return err
	}
	s.markJoined()
	if st.Epoch <= m.Epoch { // a store that was salvaged has a map and no standing
		if err := s.saveCatchupState(st.Under(m, m, s.store)); err != nil {
			return err
		}
	}
	return s.peers.Adopt(m)
}

func (s *server) epoch() cluster.Epoch {
	if m := s.store.Map(); m != nil {
		return m.Epoch
	}
	return 0
}

// adopt stores a map that s.peers has accepted, unless the stored one is as late.
func (s *server) adopt(m *cluster.Map) error {
	s.adopting.Lock()
	defer s.adopting.Unlock()
	old := s.store.Map()
	if m == nil || old != nil && m.Epoch <= old.Epoch {
		return nil
	}
	if s.losesPlace(old, m) {
		return s.retireSuperseded()
	}
	if err := s.saveCatchupState(s.catchupState.Load().Under(old, m, s.store)); err != nil {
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
	if m.Node(s.name) == nil && old != nil && old.Node(s.name) != nil {
		s.Log.Warn("this node has been removed from the cluster, and can be stopped")
	}
	s.wakeMembership.Notify()
	if m.Moving() {
		s.wakeSteward.Notify()
	}
	return nil
}

// losesPlace reports whether old lists this store, and next another in its place.
func (s *server) losesPlace(old, next *cluster.Map) bool {
	return s.listedIn(old) && next != nil && next.Node(s.name) != nil && !s.listedIn(next)
}

// superseded reports whether the store has yet to step aside for another. Its own
// map still lists it, but what it has is out of date and what it takes may vanish.
func (s *server) superseded() bool {
	stored := s.store.Map() // first, as s.peers has every map before the store does
	return s.losesPlace(stored, s.peers.Map())
}

// retireSuperseded gives up the store's ID after another directory has been entered in its
// place, as after a mount that failed. Under the new ID, the map says in which
// buckets its records still hold.
func (s *server) retireSuperseded() error {
	select {
	case <-s.storeChecked:
		return errors.Join(disk.ErrSuperseded, s.store.RetireSuperseded(raftNote))
	default: // the peers may yet say that it is an older copy
		return errCatchingUp
	}
}

// listedIn reports whether a map, which may be nil, has this store as the node's.
func (s *server) listedIn(m *cluster.Map) bool {
	return m != nil && m.Node(s.name) != nil && m.Node(s.name).Store == s.store.ID()
}

func (s *server) adoptFromPeer(m *cluster.Map) {
	if err := s.adopt(m); err != nil && !errors.Is(err, errCatchingUp) {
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
