package cluster

import (
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/quorum"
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
		next.Layout += 2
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
	next.Balanced, next.Nodes = m.Layout, m.Active()
	next.Refills = slices.DeleteFunc(next.Refills, func(r Refill) bool { return next.Node(r.Node) == nil })
	return next
}

// Unbroken returns the partitions that node has had in every map from old to m,
// as far as those two can tell, and whether they can tell at all. What the node
// has of any other partition may have been deleted since, and must go.
func (m *Map) Unbroken(old *Map, b *Bucket, node NodeName) (kept PartitionSet, known bool) {
	before := old.Bucket(b.ID)
	if before == nil {
		return PartitionSet{}, true
	}
	kept = m.PartitionsOn(b, node).Within(old.PartitionsOn(before, node))
	// A partition leaves a node when a change ends, at an even Layout. That a
	// change was interrupted does not count, as nothing is dropped during one.
	layout := m.Layout
	if m.Previous != nil {
		layout = m.Previous.Since
	}
	switch firstEnd := old.Layout + 2 - old.Layout%2; {
	case layout <= firstEnd:
		return kept, true
	case layout == firstEnd+1:
		return kept.Within(PartitionsWhere(func(p Partition) bool { return m.Group(b, p).Has(1, node) })), true
	default:
		return PartitionSet{}, false
	}
}

func (m *Map) checkPrevious() error {
	broken := errkind.Invalid.Errorf("the map does not say what its change began from")
	if (m.Previous != nil) != (m.Layout%2 == 1) || m.Balanced > m.Layout {
		return broken
	}
	if m.Previous == nil {
		return nil
	}
	if m.Previous.Since > m.Layout || m.Previous.Since%2 == 0 {
		return broken
	}
	for i, n := range m.Previous.Nodes {
		if m.Node(n.Name) == nil || slices.ContainsFunc(m.Previous.Nodes[:i], func(o Node) bool { return o.Name == n.Name }) {
			return broken
		}
	}
	for _, b := range m.Buckets {
		if q := m.Previous.Quorums[b.ID]; quorum.Validate(q.Replicas, q.R) != nil || q.Replicas > len(m.Previous.Nodes) {
			return broken
		}
	}
	return nil
}
