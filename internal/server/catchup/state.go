package catchup

import (
	"maps"
	"slices"

	"github.com/strew/strew/internal/base/codec"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/disk"
)

// stateNote has the State. The key is part of the stored format.
const stateNote disk.NoteKey = "standing"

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
	// Generation is that of the map under which the node last lacked nothing. A map of a
	// later one was forced by an admin, and tells the node to make do with what is left.
	Generation uint64 `cbor:"4,keyasint,omitempty"`

	// Copied partitions were copied from their old group in the change to Layout.
	Copied Partitions `cbor:"5,keyasint,omitempty"`
	Layout uint64     `cbor:"6,keyasint,omitempty"`

	// Waiting buckets are those in which the store has not been given the place of
	// the one before it. It answers for none of their records and takes none of their
	// seats, which is what lets that store be trusted if it returns.
	Waiting map[cluster.BucketID]bool `cbor:"7,keyasint,omitempty"`
}

// Clone returns a copy to edit.
func (st *State) Clone() *State {
	c := *st
	c.Stale = st.Stale.clone()
	c.Forgotten = st.Forgotten.clone()
	c.Copied = st.Copied.clone()
	c.Waiting = maps.Clone(st.Waiting)
	return &c
}

// Load returns the state that a store has, or the zero one.
func Load(s *disk.Store) (*State, error) {
	st := new(State)
	data, err := s.Note(stateNote)
	if err == nil && data != nil {
		err = codec.Decode(data, st)
	}
	return st, err
}

// Save stores the state, unless it is the same as last, the one that it follows.
func (st *State) Save(s *disk.Store, last *State) error {
	data := codec.Encode(st)
	if slices.Equal(data, codec.Encode(last)) {
		return nil
	}
	return s.SetNote(stateNote, data)
}

// Answers reports whether the store may answer for a partition's registers under m.
func (st *State) Answers(s *disk.Store, m *cluster.Map, b *cluster.Bucket, p cluster.Partition) bool {
	entry := m.Node(s.Node())
	return entry != nil && entry.Store == s.ID() && st.upToDate(s, m, b, p)
}

// upToDate reports whether the store is a replica of a partition, and lacks nothing of it.
func (st *State) upToDate(s *disk.Store, m *cluster.Map, b *cluster.Bucket, p cluster.Partition) bool {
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
	st = st.Next(s.Map(), m, s)
	return cluster.PartitionsWhere(func(p cluster.Partition) bool { return st.upToDate(s, m, b, p) }), nil
}
