package cluster

import (
	"slices"
)

// Previous is what the partitions' groups were computed from before the change
// that is under way. It is never edited.
type Previous struct {
	Since   uint64               `json:"since"` // the Layout at which the change began, before any interruption
	Nodes   []Node               `json:"nodes"`
	Quorums map[BucketID]Quorums `json:"quorums"`
}

// Quorums is a bucket's g and r.
type Quorums struct {
	Replicas int `json:"replicas"`
	R        int `json:"r"`
}

// BeginChange returns the next map, in which the caller may edit the roster and
// the buckets' quorums. Operations then need quorums of both the old and the
// new groups, until EndChange. If a change is under way it is abandoned, which
// is safe because its old groups took part in every write.
func (m *Map) BeginChange() *Map {
	next := m.Next()
	if m.Previous != nil {
		next.Layout += 2 // one change ends, and another begins
		return next
	}
	next.Layout++
	next.Previous = &Previous{Since: next.Layout, Nodes: m.Active(), Quorums: map[BucketID]Quorums{}}
	for _, b := range m.Buckets {
		next.Previous.Quorums[b.ID] = Quorums{b.Plan.Replicas, b.Plan.ReadQuorum}
	}
	return next
}

// EndChange returns the next map, with the new groups alone. Each partition
// must have been copied to w of its new replicas.
func (m *Map) EndChange() *Map {
	next := m.Next()
	next.Layout++
	next.Previous = nil
	return next
}

// Moving reports whether records or seats have yet to follow the latest change.
func (m *Map) Moving() bool { return m.Balanced != m.Layout }

// EndMoves returns the next map, without the nodes that were on their way out.
// No record may name any of them.
func (m *Map) EndMoves() *Map {
	next := m.Next()
	next.Balanced = m.Layout
	next.Nodes = m.Active()
	next.Refills = slices.DeleteFunc(next.Refills, func(r Refill) bool { return next.Node(r.Node) == nil })
	return next
}

// Migrating reports whether the nodes are to bring some bucket's objects to its plan.
func (m *Map) Migrating() bool {
	return m.Format >= Format2 && slices.ContainsFunc(m.Buckets, func(b Bucket) bool { return b.Migrating })
}

// EndMigrations returns the next map, in which these buckets no longer migrate.
func (m *Map) EndMigrations(buckets []BucketID) *Map {
	next := m.Next()
	for _, id := range buckets {
		b := next.Bucket(id)
		b.Migrating = false
		b.Earlier = SeatBounds{}
	}
	return next
}

// PartitionsKept returns the partitions of which node has been a replica in every map from
// old to m. known is false if too many changes lie between the two maps to tell. The
// node must discard its records of any other partition, as they may have been deleted
// while it was not a replica.
func (m *Map) PartitionsKept(old *Map, b *Bucket, node NodeName) (kept PartitionSet, known bool) {
	before := old.Bucket(b.ID)
	if before == nil {
		return PartitionSet{}, true
	}
	kept = m.PartitionsOn(b, node).Within(old.PartitionsOn(before, node))
	// A partition leaves a node only when a change ends, at an even Layout. A change that
	// was abandoned for another does not count, as nothing is dropped in between.
	layout := m.Layout
	if m.Previous != nil {
		layout = m.Previous.Since
	}
	firstEnd := old.Layout + 2 - old.Layout%2 // the first even Layout after old's
	switch {
	case layout <= firstEnd:
		return kept, true
	case layout == firstEnd+1:
		// One change has ended since old, and the next is under way. Its old groups are
		// those of the maps in between.
		return kept.Within(PartitionsWhere(func(p Partition) bool { return m.Group(b, p).Has(1, node) })), true
	default:
		return PartitionSet{}, false
	}
}
