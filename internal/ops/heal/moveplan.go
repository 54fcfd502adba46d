package heal

import (
	"context"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/plan"
)

// A movePlan is where a version's seats should be mended, and where they should go.
type movePlan struct {
	short []int // seats that their holders are to make whole
	moves []format.Placement
	// stuck lists seats that must move, but only to nodes that have seen another
	// seat of the dealing. Each is paired with such a node.
	stuck []format.Placement
	// noRoom and noNode list seats that must move and cannot, for want of space
	// or of a live node that holds no other.
	noRoom, noNode []int
	// wide says that the version has more seats than the cluster has nodes left.
	wide bool
	// leaving says that a seat stays on a node that is waiting to be removed.
	leaving bool
	abandon []format.Placement // moves under way to nodes that are gone or have no room
	crowded bool               // what the version's note of crowding should be
	untidy  bool
}

// workable reports whether the nodes can do something about the version.
func (c movePlan) workable() bool { return len(c.short)+len(c.moves) > 0 || c.untidy }

// unsettled reports whether a change of the cluster must wait for the version.
func (c movePlan) unsettled() bool { return len(c.moves) > 0 || c.leaving }

// gone reports whether a node's seats should go elsewhere, whatever they are.
func (m repairer) gone(f *Finding, node cluster.NodeName) bool {
	return !f.Map.IsActive(node) || slices.Contains(m.p.Away(), node) && m.p.Suspected(node)
}

// course moves seats off nodes that are away or no longer active, and off those
// that have no room to make them whole. A holder that refuses its seat for any
// other reason keeps it. With balance, or where a zone is crowded, seats also move
// to the nodes that rank first.
func (m repairer) course(ctx context.Context, f *Finding, v *format.Version) (c movePlan) {
	if v.Scheme == plan.Replicate {
		return c
	}
	var overfull []int
	for _, s := range f.SeatsOf(v) {
		switch {
		case s.Down:
		case m.space.of(ctx, s.Holder()).holds(max(f.lackingBytes(v, s.Seat, s.Holder()), 1)):
			c.short = append(c.short, s.Seat)
		default:
			overfull = append(overfull, s.Seat)
		}
	}
	gone := func(n cluster.NodeName) bool { return m.gone(f, n) }
	if !m.balance && !v.Crowded && len(v.Incoming)+len(overfull) == 0 && !slices.ContainsFunc(v.Holders, gone) {
		return c
	}

	r := &movePlanner{repairer: m, f: f, v: v, c: &c, holders: slices.Clone(v.Holders), decided: make([]bool, len(v.Holders))}
	r.ranking = f.Map.Rank(v.ID[:], len(v.Holders))
	r.resume(ctx)
	for seat, holder := range v.Holders {
		if full := slices.Contains(overfull, seat); !r.decided[seat] && (full || gone(holder)) {
			r.evacuate(ctx, seat, full)
		}
	}
	if m.balance || v.Crowded {
		r.rebalance(ctx)
	}
	c.short = slices.DeleteFunc(c.short, func(seat int) bool {
		return slices.ContainsFunc(c.moves, func(to format.Placement) bool { return to.Seat == seat })
	})
	// A migration under way will narrow an object, but it leaves uploads alone.
	c.wide = len(v.Holders) > len(r.ranking) && (f.IsUpload(v) || !f.Bucket.Migrating)
	c.crowded = r.ranking.Crowded(v.Holders)
	c.untidy = len(c.moves) == 0 && (len(c.abandon) > 0 || c.crowded != v.Crowded)
	return c
}

// A movePlanner chooses the moves of one course.
type movePlanner struct {
	repairer
	f       *Finding
	v       *format.Version
	c       *movePlan
	ranking cluster.Ranking
	holders []cluster.NodeName // as the moves so far leave them
	decided []bool             // by seat
}

// live reports whether a node can be given a seat, or asked for one.
func (r *movePlanner) live(node cluster.NodeName) bool {
	return !r.gone(r.f, node) && !r.p.Suspected(node) && !slices.Contains(r.f.waiting, node)
}

// resume goes on with the moves under way that can still end well.
func (r *movePlanner) resume(ctx context.Context) {
	for _, in := range r.v.Incoming {
		switch live := r.live(in.Node); {
		case slices.Contains(r.v.Holders, in.Node): // only a faulty client writes that, and it could never end
			r.c.abandon = append(r.c.abandon, in)
		case live && r.space.of(ctx, in.Node).holds(r.f.lackingBytes(r.v, in.Seat, in.Node)):
			r.c.moves = append(r.c.moves, r.assign(in.Seat, in.Node))
		case live || r.gone(r.f, in.Node) || !r.gone(r.f, r.holders[in.Seat]):
			r.c.abandon = append(r.c.abandon, in)
		}
	}
}

func (r *movePlanner) assign(seat int, node cluster.NodeName) format.Placement {
	r.holders[seat], r.decided[seat] = node, true
	return format.Placement{Seat: seat, Node: node}
}

// next finds a seat a new holder, among the live nodes that hold no other and
// have room for it.
func (r *movePlanner) next(ctx context.Context, seat int, eligible func(cluster.NodeName) bool) (cluster.NodeName, bool) {
	others, bytes := slices.Delete(slices.Clone(r.holders), seat, seat+1), r.v.SeatBytes(seat)
	return r.ranking.Next(others, func(n cluster.NodeName) bool {
		return n != r.holders[seat] && r.live(n) && eligible(n) && r.space.of(ctx, n).takes(bytes)
	})
}

// evacuate finds a seat that cannot stay another holder, or notes why there is none.
func (r *movePlanner) evacuate(ctx context.Context, seat int, overfull bool) {
	c := r.c
	if node, ok := r.next(ctx, seat, func(n cluster.NodeName) bool { return r.v.MayTake(n, seat) }); ok {
		c.moves = append(c.moves, r.assign(seat, node))
		return
	}
	// A destroyed node has nothing to wait for, unless its seat has somewhere to go.
	spares := slices.DeleteFunc(slices.Clone(r.ranking), func(n *cluster.Node) bool { return slices.Contains(r.holders, n.Name) })
	if n := r.f.Map.Node(r.holders[seat]); n != nil && (n.Role == cluster.Leaving || n.Role == cluster.Destroyed && len(spares) > 0) {
		c.leaving = true
	}
	switch node, ok := r.next(ctx, seat, func(cluster.NodeName) bool { return true }); {
	case ok:
		c.stuck = append(c.stuck, r.assign(seat, node))
	case overfull || slices.ContainsFunc(spares, func(n *cluster.Node) bool { return r.live(n.Name) }):
		c.noRoom = append(c.noRoom, seat)
	default:
		c.noNode = append(c.noNode, seat)
	}
}

// rebalance moves seats to the nodes that rank first, as far as those can take them.
func (r *movePlanner) rebalance(ctx context.Context) {
	wanted := r.ranking.First(len(r.holders))
	for seat, holder := range r.v.Holders {
		if r.decided[seat] || slices.Contains(wanted, holder) || !r.live(holder) {
			continue
		}
		if node, ok := r.next(ctx, seat, func(n cluster.NodeName) bool { return slices.Contains(wanted, n) && r.v.MayTake(n, seat) }); ok {
			r.c.moves = append(r.c.moves, r.assign(seat, node))
		}
	}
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
