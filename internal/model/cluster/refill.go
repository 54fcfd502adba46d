package cluster

import (
	"slices"

	"github.com/strew/strew/plan"
)

// A Stage says how far a node's store has replaced its former one, in one bucket. An
// empty directory may be a new disk or a mount that failed, so the new store may vanish
// again, and the former one may return.
type Stage int

// A new store goes from Waiting through Filling to Whole.
const (
	Whole   Stage = iota
	Filling       // it takes the bucket's data, and does not have all of its part yet
	Waiting       // it has taken nothing, so the former store's records are still valid
)

// A RefillState is a node's stage in one bucket, and the store whose records are valid there.
type RefillState struct {
	Stage Stage
	Store StoreID
}

// A Refill lists the buckets in which a node's store is Waiting, or those in which it is
// Filling. An earlier release may drop these from a map. That loses a precaution but
// breaks no promise, since a former store that returns is then not trusted.
type Refill struct {
	Node  NodeName `json:"node"`
	Store StoreID  `json:"store"` // the entry does not apply to any other store of the node
	// Former is the store that it is waiting for. Without one, it is filling.
	Former  StoreID    `json:"former,omitempty"`
	Buckets []BucketID `json:"buckets"`
}

// RefillState returns a node's refill state in a bucket. It is zero for a node outside the roster.
func (m *Map) RefillState(node NodeName, bucket BucketID) RefillState {
	entry := m.Node(node)
	if entry == nil {
		return RefillState{}
	}
	for _, r := range m.Refills {
		if r.Node != node || r.Store != entry.Store || !slices.Contains(r.Buckets, bucket) {
			continue
		}
		if r.Former != 0 {
			return RefillState{Waiting, r.Former}
		}
		return RefillState{Filling, entry.Store}
	}
	return RefillState{Whole, entry.Store}
}

// RefillStates returns a node's refill state in each bucket.
func (m *Map) RefillStates(node NodeName) map[BucketID]RefillState {
	states := make(map[BucketID]RefillState, len(m.Buckets))
	for _, b := range m.Buckets {
		states[b.ID] = m.RefillState(node, b.ID)
	}
	return states
}

// SetRefillStates replaces a node's refill states, in a map that is not shared yet.
func (m *Map) SetRefillStates(node NodeName, states map[BucketID]RefillState) {
	var own []Refill
	for _, b := range m.Buckets {
		place := states[b.ID]
		if place.Stage == Whole {
			continue
		}
		var former StoreID
		if place.Stage == Waiting {
			former = place.Store
		}
		i := slices.IndexFunc(own, func(r Refill) bool { return r.Former == former })
		if i < 0 {
			i = len(own)
			own = append(own, Refill{Node: node, Store: m.Node(node).Store, Former: former})
		}
		own[i].Buckets = append(own[i].Buckets, b.ID)
	}
	m.Refills = slices.DeleteFunc(m.Refills, func(r Refill) bool { return r.Node == node })
	m.Refills = append(m.Refills, own...)
}

// NodesAtStage returns the nodes that are at one of these stages in a bucket. Destroyed
// nodes are left out, as nothing waits for them.
func (m *Map) NodesAtStage(bucket BucketID, stages ...Stage) (nodes []NodeName) {
	for _, r := range m.Refills {
		if m.MayAnswer(r.Node) && !slices.Contains(nodes, r.Node) && slices.Contains(stages, m.RefillState(r.Node, bucket).Stage) {
			nodes = append(nodes, r.Node)
		}
	}
	return nodes
}

// SurvivesLoss reports whether a bucket's healthy objects can all be read without
// the stores of these nodes. That includes those that have yet to migrate to its plan.
func (m *Map) SurvivesLoss(b *Bucket, lost []NodeName) bool {
	for p := range AllPartitions().All() {
		group := m.Group(b, p)
		if !group.Config.CanRead(func(i int) bool { return !slices.Contains(lost, group.Nodes[i]) }) {
			return false
		}
	}
	survives := func(s SeatBounds) bool {
		return s.Seats == 0 || m.maxSeatsOn(lost, min(s.Seats, len(m.Active()))) <= s.Spare
	}
	return survives(boundsOf(b.Plan)) && (!b.Migrating || survives(b.Earlier))
}

// SeatBounds says what the versions under some plans are sure to survive.
type SeatBounds struct {
	Seats int `json:"seats"` // the most that any of them has
	Spare int `json:"spare"` // the fewest that any of them can do without
}

func boundsOf(pl plan.Plan) SeatBounds { return SeatBounds{Seats: pl.N, Spare: pl.N - pl.Need()} }

// BeginMigration notes that a bucket is about to give up its plan, which stored objects
// still follow. m must not be shared yet.
func (m *Map) BeginMigration(b *Bucket) {
	if m.Format >= Format2 {
		b.Earlier = b.storedBounds()
	}
	b.Migrating = true
}

// storedBounds covers all the plans that a bucket's objects are known to follow.
func (b *Bucket) storedBounds() SeatBounds {
	bounds := boundsOf(b.Plan)
	if b.Migrating && b.Earlier.Seats > 0 {
		return SeatBounds{Seats: max(bounds.Seats, b.Earlier.Seats), Spare: min(bounds.Spare, b.Earlier.Spare)}
	}
	return bounds
}

// carryOverEarlier is the part of [Map.CarryOver] for Earlier. It also does what
// [Map.BeginMigration] would have done, for an admin that gives up a plan without it.
func (b *Bucket) carryOverEarlier(before *Bucket) {
	switch {
	case !b.Migrating:
		b.Earlier = SeatBounds{}
	case boundsOf(b.Plan) != boundsOf(before.Plan):
		b.Earlier = before.storedBounds()
	default:
		b.Earlier = before.Earlier
	}
}

// maxSeatsOn returns how many of a version's n seats can lie on these nodes.
func (m *Map) maxSeatsOn(nodes []NodeName, n int) (seats int) {
	perZone := m.MaxInOneZone(n)
	inZone := map[Zone]int{}
	for _, node := range m.Nodes {
		if !slices.Contains(nodes, node.Name) {
			continue
		}
		inZone[node.Zone]++
		if node.Zone == "" || inZone[node.Zone] <= perZone {
			seats++
		}
	}
	return seats
}
