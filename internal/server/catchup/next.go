package catchup

import (
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/disk"
)

// Next returns the state of a store after it goes from the map old, which may be nil,
// to m. For each bucket:
//
//  1. The partitions that the node has left since old become stale. If it has missed too
//     many changes to tell which those are, all that it has now are forgotten.
//  2. If the store has lost its map, all partitions are stale.
//  3. If m lists another store, and this one does not have the registers that hold in the
//     bucket, all partitions are stale and all of its own are forgotten. It also waits,
//     unless the listed store is its own damaged predecessor.
//  4. A listed store stops waiting once m has it filling, or an admin has forced m.
func (st *State) Next(old, m *cluster.Map, s *disk.Store) *State {
	next := &State{
		Stale: Partitions{}, Epoch: st.Epoch, Forgotten: Partitions{}, Generation: st.Generation,
		Copied: Partitions{}, Waiting: map[cluster.BucketID]bool{},
	}
	self := s.Node()
	entry := m.Node(self)
	unlisted := entry != nil && entry.Store != s.ID()
	if old == nil || unlisted {
		next.Generation = m.Generation // a map that was forced earlier does not excuse this loss
	}
	forced := m.Generation > next.Generation
	if m.Previous != nil {
		next.Layout = m.Layout
	}
	salvagedWithoutMap := old == nil && s.Lineage().Cause != 0

	for i := range m.Buckets {
		b := &m.Buckets[i]
		mine := m.PartitionsOn(b, self)
		stale := st.Stale[b.ID]
		forgotten := st.Forgotten[b.ID]
		waiting := st.Waiting[b.ID]

		if old != nil && old.Bucket(b.ID) != nil {
			kept, known := m.PartitionsKept(old, b, self)
			left := old.PartitionsOn(old.Bucket(b.ID), self).Without(kept)
			if !left.Empty() {
				stale = stale.With(left)
				next.Epoch = m.Epoch
			}
			if !known {
				forgotten = mine
			}
		}
		if salvagedWithoutMap {
			stale = cluster.AllPartitions()
		}

		place := m.RefillState(self, b.ID)
		switch {
		case unlisted && !trusted(s, place):
			stale = cluster.AllPartitions()
			forgotten = mine
			// A store that was damaged in place cannot return, so there is nothing to wait for.
			replacesDamaged := s.Lineage() == disk.Lineage{Former: place.Store, Cause: disk.Damaged}
			if !replacesDamaged {
				waiting = true
			}
		case !unlisted && (place.Stage == cluster.Filling || forced):
			waiting = false
		}

		if waiting {
			next.Waiting[b.ID] = true
		}
		next.Stale.Set(b.ID, stale)
		next.Forgotten.Set(b.ID, forgotten.Within(mine))
		if st.Layout == next.Layout { // the same change is still under way
			next.Copied.Set(b.ID, st.Copied[b.ID].Without(forgotten))
		}
	}
	return next
}

// trusted reports whether a store has the very registers that hold in a place. No
// other store has then answered for them, and it is like a node that was down.
func trusted(s *disk.Store, place cluster.RefillState) bool {
	return place.Store == s.ID() || s.Lineage() == disk.Lineage{Former: place.Store, Cause: disk.Superseded}
}
