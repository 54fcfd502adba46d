// Package catchup says for which of its partitions a node may answer, given the
// maps that it has seen and what it has caught up on.
package catchup

import (
	"maps"
	"slices"

	"github.com/strew/strew/internal/base/codec"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/disk"
)

const note disk.NoteKey = "standing"

// A State says for which of its partitions a node may answer. It is stored
// before the map that it follows from, and never edited once it is shared.
type State struct {
	// Stale partitions hold registers from an earlier time in their group, which
	// may have been deleted since. They are purged once the map is at Epoch, unless
	// they are forgotten too.
	Stale Partitions    `cbor:"1,keyasint,omitempty"`
	Epoch cluster.Epoch `cbor:"2,keyasint,omitempty"`

	// Forgotten partitions lack promises that the node has made. They are restored
	// from r other replicas. What the node has of them is kept until then, as it
	// may be the last copy.
	Forgotten Partitions `cbor:"3,keyasint,omitempty"`
	// Generation is the map's when the node last lacked nothing. In a later one,
	// an admin has told it to make do with what is left.
	Generation uint64 `cbor:"4,keyasint,omitempty"`

	// Copied partitions were taken over from their old group in the change to Layout.
	Copied Partitions `cbor:"5,keyasint,omitempty"`
	Layout uint64     `cbor:"6,keyasint,omitempty"`

	// Waiting buckets are those in which the store has not been given the place of
	// the one before it. It answers for none of their records and takes none of their
	// seats, which is what lets that store be trusted if it returns.
	Waiting map[cluster.BucketID]bool `cbor:"7,keyasint,omitempty"`
}

// Partitions is some of each bucket's. It has no empty sets.
type Partitions map[cluster.BucketID]cluster.PartitionSet

// Set replaces a bucket's partitions.
func (p Partitions) Set(b cluster.BucketID, set cluster.PartitionSet) {
	if p[b] = set; set.Empty() {
		delete(p, b)
	}
}

// Clone returns a copy to edit.
func (st *State) Clone() *State {
	c := *st
	for _, sets := range []*Partitions{&c.Stale, &c.Forgotten, &c.Copied} {
		old := *sets
		*sets = Partitions{}
		maps.Copy(*sets, old)
	}
	c.Waiting = maps.Clone(st.Waiting)
	return &c
}

// Under returns the standing of a store after it goes from the map old, which may
// be nil, to m.
func (st *State) Under(old, m *cluster.Map, s *disk.Store) *State {
	next := &State{
		Stale: Partitions{}, Epoch: st.Epoch, Forgotten: Partitions{}, Generation: st.Generation,
		Copied: Partitions{}, Waiting: map[cluster.BucketID]bool{},
	}
	self := s.Node()
	entry := m.Node(self)
	unlisted := entry != nil && entry.Store != s.ID()
	if old == nil || unlisted {
		next.Generation = m.Generation // an admin's word does not cover a later loss
	}
	if m.Previous != nil {
		next.Layout = m.Layout
	}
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

		if old == nil && s.Lineage().Cause != 0 {
			stale = cluster.AllPartitions() // its registers were salvaged without their map
		}

		waiting := st.Waiting[b.ID]
		switch place := m.Place(self, b.ID); {
		case unlisted && !trusted(s, place):
			stale, forgotten = cluster.AllPartitions(), mine
			// A damaged store cannot return, so there is nothing to wait for.
			waiting = waiting || s.Lineage() != disk.Lineage{Former: place.Store, Cause: disk.Damaged}
		case !unlisted && (place.Stage == cluster.Filling || m.Generation > next.Generation):
			waiting = false
		}
		if waiting {
			next.Waiting[b.ID] = true
		}

		next.Stale.Set(b.ID, stale)
		next.Forgotten.Set(b.ID, forgotten.Within(mine))
		if st.Layout == next.Layout {
			next.Copied.Set(b.ID, st.Copied[b.ID].Without(forgotten))
		}
	}
	return next
}

// trusted reports whether a store has the very registers that hold in a place. No
// other store has then answered for them, and it is like a node that was down.
func trusted(s *disk.Store, place cluster.Place) bool {
	return place.Store == s.ID() || s.Lineage() == disk.Lineage{Former: place.Store, Cause: disk.Superseded}
}

// Load returns the standing that a store has.
func Load(s *disk.Store) (*State, error) {
	st := new(State)
	data, err := s.Note(note)
	if err == nil && data != nil {
		err = codec.Decode(data, st)
	}
	return st, err
}

// Save stores a standing, unless it is the same as the one that it follows.
func (st *State) Save(s *disk.Store, last *State) error {
	data := codec.Encode(st)
	if slices.Equal(data, codec.Encode(last)) {
		return nil
	}
	return s.SetNote(note, data)
}

// Answers reports whether the store may answer for a partition's registers under m.
func (st *State) Answers(s *disk.Store, m *cluster.Map, b *cluster.Bucket, p cluster.Partition) bool {
	entry := m.Node(s.Node())
	return entry != nil && entry.Store == s.ID() && st.current(s, m, b, p)
}

// current reports whether the store is a replica of a partition, and lacks nothing of it.
func (st *State) current(s *disk.Store, m *cluster.Map, b *cluster.Bucket, p cluster.Partition) bool {
	return !st.Waiting[b.ID] && !st.Stale[b.ID].Has(p) && !st.Forgotten[b.ID].Has(p) &&
		slices.Contains(m.Group(b, p).Nodes, s.Node())
}

// Answering returns the partitions that a stopped node's store would answer for
// once it had its place in m, which is its own map or a later one.
func Answering(s *disk.Store, m *cluster.Map, b *cluster.Bucket) (cluster.PartitionSet, error) {
	st, err := Load(s)
	if err != nil || s.Map() == nil || st.Epoch > m.Epoch {
		return cluster.PartitionSet{}, err
	}
	st = st.Under(s.Map(), m, s)
	return cluster.PartitionsWhere(func(p cluster.Partition) bool { return st.current(s, m, b, p) }), nil
}
