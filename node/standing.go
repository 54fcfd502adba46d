package node

import (
	"maps"
	"slices"

	"github.com/strew/strew/internal/cluster"
	"github.com/strew/strew/internal/codec"
	"github.com/strew/strew/internal/gossip"
	"github.com/strew/strew/internal/store"
)

const standingNote store.NoteKey = "standing"

// A standing says for which of its partitions a node may answer. It is stored
// before the map that it follows from, and never edited once it is shared.
type standing struct {
	// Stale partitions hold registers from an earlier time in their group, which
	// may have been deleted since. They are purged once the map is at Epoch.
	Stale partitions    `cbor:"1,keyasint,omitempty"`
	Epoch cluster.Epoch `cbor:"2,keyasint,omitempty"`

	// Forgotten partitions lack promises that the node has made. They are restored
	// from r other replicas.
	Forgotten partitions `cbor:"3,keyasint,omitempty"`
	// Generation is the map's when the node last lacked nothing. In a later one,
	// an admin has told it to make do with what is left.
	Generation uint64 `cbor:"4,keyasint,omitempty"`

	// Copied partitions were taken over from their old group in the change to Layout.
	Copied partitions `cbor:"5,keyasint,omitempty"`
	Layout uint64     `cbor:"6,keyasint,omitempty"`
}

// partitions has no empty sets.
type partitions map[cluster.BucketID]cluster.PartitionSet

func (p partitions) set(b cluster.BucketID, set cluster.PartitionSet) {
	if p[b] = set; set.Empty() {
		delete(p, b)
	}
}

func (st *standing) clone() *standing {
	c := *st
	for _, sets := range []*partitions{&c.Stale, &c.Forgotten, &c.Copied} {
		old := *sets
		*sets = partitions{}
		maps.Copy(*sets, old)
	}
	return &c
}

// under returns the standing of the node with this store after it goes from the
// map old, which may be nil, to m.
func (st *standing) under(old, m *cluster.Map, self cluster.NodeName, id cluster.StoreID) *standing {
	next := &standing{Stale: partitions{}, Epoch: st.Epoch, Forgotten: partitions{}, Generation: st.Generation, Copied: partitions{}}
	if entry := m.Node(self); old == nil || entry != nil && entry.Store != id {
		next.Generation = m.Generation // an admin's word does not cover a later loss
	}
	if m.Previous != nil {
		next.Layout = m.Layout
	}
	entry := m.Node(self)
	for i := range m.Buckets {
		b := &m.Buckets[i]
		mine, stale, forgotten := m.PartitionsOn(b, self), st.Stale[b.ID], st.Forgotten[b.ID]
		if old != nil && old.Bucket(b.ID) != nil {
			kept, known := m.Unbroken(old, b, self)
			if left := old.PartitionsOn(old.Bucket(b.ID), self).Without(kept); !left.Empty() {
				stale, next.Epoch = stale.With(left), m.Epoch
			}
			if !known {
				forgotten = mine
			}
		}
		if entry != nil && entry.Store != id {
			forgotten = mine
		}
		next.Stale.set(b.ID, stale)
		next.Forgotten.set(b.ID, forgotten.Within(mine))
		if st.Layout == next.Layout {
			next.Copied.set(b.ID, st.Copied[b.ID].Without(forgotten))
		}
	}
	return next
}

// answers reports whether the node may answer for a partition's registers under m.
func (s *server) answers(m *cluster.Map, b *cluster.Bucket, p cluster.Partition) bool {
	st, entry := s.standing.Load(), m.Node(s.name)
	return entry != nil && entry.Store == s.store.ID() && !st.Stale[b.ID].Has(p) && !st.Forgotten[b.ID].Has(p) &&
		slices.Contains(m.Group(b, p).Nodes, s.name)
}

func (s *server) answersAmong(m *cluster.Map, b *cluster.Bucket, among cluster.PartitionSet) cluster.PartitionSet {
	return cluster.PartitionsWhere(func(p cluster.Partition) bool { return among.Has(p) && s.answers(m, b, p) })
}

// setStanding stores a standing. The caller holds s.adopting.
func (s *server) setStanding(next *standing) error {
	note := codec.Encode(next)
	if !slices.Equal(note, codec.Encode(s.standing.Load())) {
		if err := s.store.SetNote(standingNote, note); err != nil {
			return err
		}
	}
	s.standing.Store(next)
	return nil
}

// amendStanding records work that was done under m, unless the map has moved on
// to where that work no longer counts.
func (s *server) amendStanding(m *cluster.Map, amend func(*standing)) error {
	s.adopting.Lock()
	defer s.adopting.Unlock()
	if s.store.Map().Layout != m.Layout || s.standing.Load().Epoch > m.Epoch {
		return nil
	}
	next := s.standing.Load().clone()
	amend(next)
	return s.setStanding(next)
}

// resume takes up the standing and the map that the store has.
func (s *server) resume() error {
	st := new(standing)
	note, err := s.store.Note(standingNote)
	if err == nil && note != nil {
		err = codec.Decode(note, st)
	}
	s.standing.Store(st)
	m := s.store.Map()
	if err != nil || m == nil {
		return err
	}
	if st.Epoch <= m.Epoch { // a store that was salvaged has a map and no standing
		if err := s.setStanding(st.under(m, m, s.name, s.store.ID())); err != nil {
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
	if err := s.setStanding(s.standing.Load().under(old, m, s.name, s.store.ID())); err != nil {
		return err
	}
	if err := s.store.SetMap(m); err != nil {
		return err
	}
	if g := s.gossip.Load(); g != nil {
		g.SetMeta(gossip.Meta{Epoch: m.Epoch})
	}
	s.Log.Info("adopted a map", "epoch", m.Epoch, "nodes", len(m.Nodes), "buckets", len(m.Buckets))
	if m.Node(s.name) == nil && old != nil && old.Node(s.name) != nil {
		s.Log.Warn("this node has been removed from the cluster, and can be stopped")
	}
	s.wakeMember.ring()
	if m.Moving() {
		s.wakeSteward.ring()
	}
	return nil
}

func (s *server) adoptFromPeer(m *cluster.Map) {
	if err := s.adopt(m); err != nil {
		s.Log.Warn("a map could not be stored", "epoch", m.Epoch, "error", err)
	}
}

// take adopts a map that did not come through s.peers.
func (s *server) take(m *cluster.Map) error {
	if err := s.peers.Adopt(m); err != nil {
		return err
	}
	return s.adopt(s.peers.Map())
}
