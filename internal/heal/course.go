package heal

import (
	"slices"

	"github.com/strew/strew/internal/cluster"
	"github.com/strew/strew/internal/object"
	"github.com/strew/strew/internal/objects"
	"github.com/strew/strew/internal/peers"
	"github.com/strew/strew/internal/records"
)

// A course is where a version's seats should go.
type course struct {
	moves []object.Placement
	// stuck lists seats that must move, but only to nodes that have seen another
	// seat of the dealing. Each is paired with such a node.
	stuck []object.Placement
	// leaving says that a seat stays on a node that is waiting to be removed.
	leaving bool
	abandon []object.Placement // moves under way to nodes that are gone
	crowded bool               // what the version's note of crowding should be
	untidy  bool
}

// courseOf moves seats off nodes that are away or no longer active. With balance,
// or where a zone is crowded, it also moves them to the nodes that rank first.
func courseOf(p *peers.Peers, m *cluster.Map, v *object.Version, balance bool) (c course) {
	away := p.Away()
	gone := func(n cluster.NodeName) bool { return !m.IsActive(n) || slices.Contains(away, n) && p.Doubted(n) }
	if !balance && !v.Crowded && len(v.Incoming) == 0 && !slices.ContainsFunc(v.Holders, gone) {
		return c
	}
	live := func(n cluster.NodeName) bool { return !gone(n) && !p.Doubted(n) }
	ranking := m.Rank(v.ID[:], len(v.Holders))
	wanted, holders := ranking.First(len(v.Holders)), slices.Clone(v.Holders)

	decided := make([]bool, len(holders))
	for _, in := range v.Incoming {
		if live(in.Node) {
			c.moves, holders[in.Seat], decided[in.Seat] = append(c.moves, in), in.Node, true
		} else if gone(in.Node) || !gone(holders[in.Seat]) {
			c.abandon = append(c.abandon, in)
		}
	}
	// next finds a seat a new holder, among the live nodes that hold no other.
	next := func(seat int, eligible func(cluster.NodeName) bool) (object.Placement, bool) {
		others := slices.Delete(slices.Clone(holders), seat, seat+1)
		node, ok := ranking.Next(others, func(n cluster.NodeName) bool { return n != holders[seat] && live(n) && eligible(n) })
		if ok {
			holders[seat], decided[seat] = node, true
		}
		return object.Placement{Seat: seat, Node: node}, ok
	}

	for seat, holder := range v.Holders {
		if decided[seat] || !gone(holder) {
			continue
		}
		if to, ok := next(seat, func(n cluster.NodeName) bool { return v.MayTake(n, seat) }); ok {
			c.moves = append(c.moves, to)
			continue
		}
		// A destroyed node has nothing to wait for, unless its seat has somewhere to go.
		free := slices.ContainsFunc(ranking, func(n *cluster.Node) bool { return !slices.Contains(holders, n.Name) })
		if n := m.Node(holder); n != nil && (n.Role == cluster.Leaving || n.Role == cluster.Destroyed && free) {
			c.leaving = true
		}
		if to, ok := next(seat, func(cluster.NodeName) bool { return true }); ok {
			c.stuck = append(c.stuck, to)
		}
	}
	for seat, holder := range v.Holders {
		if decided[seat] || !balance && !v.Crowded || slices.Contains(wanted, holder) || !live(holder) {
			continue
		}
		if to, ok := next(seat, func(n cluster.NodeName) bool { return slices.Contains(wanted, n) && v.MayTake(n, seat) }); ok {
			c.moves = append(c.moves, to)
		}
	}
	c.crowded = ranking.Crowded(v.Holders)
	c.untidy = len(c.moves) == 0 && (len(c.abandon) > 0 || c.crowded != v.Crowded)
	return c
}

// stillActive keeps a seat from being switched to a node whose removal has begun,
// as the stewards may have passed it already.
func stillActive(node cluster.NodeName) func(records.Snapshot) error {
	return func(now records.Snapshot) error {
		if !now.Map.IsActive(node) {
			return objects.ErrRevised
		}
		return nil
	}
}
