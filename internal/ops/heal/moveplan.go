package heal

import (
	"context"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/plan"
)

// A movePlan says which of a version's seats are repaired where they are, which move
// and to where, and which should move but cannot. Making one changes nothing.
type movePlan struct {
	inPlace []int // seats that their holders are to make whole
	moves   []format.Placement

	// needDealing lists the seats that must move, but could go only to nodes that have
	// seen another seat of the dealing. Each is paired with such a node.
	needDealing []format.Placement
	// balanceByDealing lists the seats that could stay, but belong on such a node. It is
	// empty unless a new dealing looks possible now.
	balanceByDealing []format.Placement
	// noRoom and noNode list the seats that must move and cannot, for want of space
	// or of a live node that holds no other.
	noRoom, noNode []int
	// tooManySeats says that the version has more seats than the cluster has nodes left.
	tooManySeats bool
	// blocksRemoval says that a seat stays on a node that is waiting to be removed.
	blocksRemoval bool
	// exposed says that the version waits for a new dealing, as a node that has left had a
	// seat. unflagged says that the record does not show that yet.
	exposed, unflagged bool

	// needsTidying says that no seat moves, but the record must be corrected as follows.
	needsTidying bool
	abandon      []format.Placement // moves under way that are given up
	crowded      bool               // what the version's Crowded flag should be
}

// hasWork reports whether the nodes can do something about the version.
func (mp movePlan) hasWork() bool {
	seats := len(mp.inPlace) + len(mp.moves) + len(mp.needDealing) + len(mp.balanceByDealing)
	return seats > 0 || mp.needsTidying || mp.tooManySeats || mp.exposed
}

// holdsChange reports whether a change of the cluster must wait for the version.
func (mp movePlan) holdsChange() bool {
	return len(mp.moves)+len(mp.balanceByDealing) > 0 || mp.blocksRemoval || mp.unflagged
}

// seatsToMove counts the seats that should move, whether they can or not.
func (mp movePlan) seatsToMove() int {
	return len(mp.moves) + len(mp.needDealing) + len(mp.balanceByDealing) + len(mp.noRoom) + len(mp.noNode)
}

// isGone reports whether all of a node's seats should go elsewhere: it is no longer
// active, or it has been away for too long and still does not answer.
func (r repairer) isGone(f *Finding, node cluster.NodeName) bool {
	if !f.Map.IsActive(node) {
		return true
	}
	return slices.Contains(r.p.Away(), node) && r.p.Suspected(node)
}

// planMoves decides where each of a version's seats belongs, in this order:
//
//  1. A move that is under way goes on, if it can still end well.
//  2. A seat leaves a holder that is gone, or that has no room to make it whole. A
//     holder that refuses its seat for any other reason keeps it. The seat goes to a node
//     that has had it before, or else to one that has had none, or else to any other,
//     which takes a new dealing.
//  3. With balance, or where a zone is crowded, seats go to the nodes that rank first.
//  4. Any other faulty seat is repaired in place, if its holder answers.
func (r repairer) planMoves(ctx context.Context, f *Finding, v *format.Version) (mp movePlan) {
	if v.Scheme == plan.Replicate {
		return mp
	}
	mp.exposed = isExposed(f.Map, v)
	mp.unflagged = mp.exposed && !v.Exposed
	var holderFull []int
	for _, s := range f.SeatsOf(v) {
		if s.Down {
			continue
		}
		if r.space.roomOn(ctx, s.Holder()).canFinish(f.repairBytes(v, s.Seat, s.Holder())) {
			mp.inPlace = append(mp.inPlace, s.Seat)
		} else {
			holderFull = append(holderFull, s.Seat)
		}
	}
	isGone := func(n cluster.NodeName) bool { return r.isGone(f, n) }
	rebalance := r.balance || v.Crowded
	mayMove := rebalance || len(v.Incoming) > 0 || len(holderFull) > 0 || slices.ContainsFunc(v.Holders, isGone)
	if !mayMove {
		return mp
	}

	planner := &movePlanner{
		repairer: r, f: f, v: v, mp: &mp,
		ranking: f.Map.Rank(v.ID[:], len(v.Holders)),
		holders: slices.Clone(v.Holders),
		decided: make([]bool, len(v.Holders)),

		holderFull: holderFull,
	}
	planner.resumeMoves(ctx)
	// Each choice is offered to all seats before the next, so that no seat takes the one
	// node that could have had another without a new dealing.
	for _, choose := range []func(context.Context, int){planner.moveBack, planner.moveToSpare, planner.moveByDealing} {
		for seat, holder := range v.Holders {
			if !planner.decided[seat] && (slices.Contains(holderFull, seat) || isGone(holder)) {
				choose(ctx, seat)
			}
		}
	}
	if rebalance {
		planner.rebalance(ctx)
	}
	mp.inPlace = slices.DeleteFunc(mp.inPlace, func(seat int) bool { return slices.ContainsFunc(mp.moves, ofSeat(seat)) })

	// A migration under way will store an object on fewer nodes, but it leaves uploads alone.
	leftToMigration := f.Bucket.Migrating && !f.IsUpload(v)
	mp.tooManySeats = len(v.Holders) > len(planner.ranking) && !leftToMigration
	mp.crowded = planner.ranking.Crowded(v.Holders)
	mp.needsTidying = len(mp.moves) == 0 && (len(mp.abandon) > 0 || mp.crowded != v.Crowded)
	return mp
}

// A movePlanner chooses the moves of one movePlan.
type movePlanner struct {
	repairer
	f       *Finding
	v       *format.Version
	mp      *movePlan
	ranking cluster.Ranking
	holders []cluster.NodeName // as the moves so far leave them
	decided []bool             // by seat

	holderFull []int // the seats whose holders have no room to make them whole
}

// isLive reports whether a node can be given a seat, or asked for one.
func (pl *movePlanner) isLive(node cluster.NodeName) bool {
	return !pl.isGone(pl.f, node) && !pl.p.Suspected(node) && !slices.Contains(pl.f.waitingForDisk, node)
}

// assign makes a node a seat's holder for the decisions that follow.
func (pl *movePlanner) assign(seat int, node cluster.NodeName) format.Placement {
	pl.holders[seat] = node
	pl.decided[seat] = true
	return format.Placement{Seat: seat, Node: node}
}

func (pl *movePlanner) addMove(seat int, node cluster.NodeName) {
	to := pl.assign(seat, node)
	pl.mp.moves = append(pl.mp.moves, to)
}

// resumeMoves goes on with the moves under way that can still end well, and abandons
// the others. It does neither if the incoming node is only down for now, and the seat's
// holder is gone.
//
// A move goes on even if the seat's holder is back. The incoming node may have been sent
// subshares, so giving up would not free it for another seat.
func (pl *movePlanner) resumeMoves(ctx context.Context) {
	for _, in := range pl.v.Incoming {
		live := pl.isLive(in.Node)
		switch {
		case slices.Contains(pl.v.Holders, in.Node):
			// Only a faulty client writes such a move, and it could never end.
			pl.mp.abandon = append(pl.mp.abandon, in)
		case live && pl.space.roomOn(ctx, in.Node).canFinish(pl.f.lackingBytes(pl.v, in.Seat, in.Node)):
			pl.addMove(in.Seat, in.Node)
		case live, // but it has no room
			pl.isGone(pl.f, in.Node),
			!pl.isGone(pl.f, pl.holders[in.Seat]): // so the seat can stay where it is
			pl.mp.abandon = append(pl.mp.abandon, in)
		}
	}
}

// findHolder returns the first eligible node in the ranking that is live, holds no
// seat of the version, and has room for this one.
func (pl *movePlanner) findHolder(ctx context.Context, seat int, eligible func(cluster.NodeName) bool) (cluster.NodeName, bool) {
	otherHolders := slices.Delete(slices.Clone(pl.holders), seat, seat+1)
	bytes := pl.v.SeatBytes(seat)
	return pl.ranking.Next(otherHolders, func(n cluster.NodeName) bool {
		if n == pl.holders[seat] || !pl.isLive(n) || !eligible(n) {
			return false
		}
		return pl.space.roomOn(ctx, n).canTake(bytes) // last, as it may send a request
	})
}

// findSpare is findHolder among the nodes that have seen no other seat of the dealing.
func (pl *movePlanner) findSpare(ctx context.Context, seat int) (cluster.NodeName, bool) {
	return pl.findHolder(ctx, seat, func(n cluster.NodeName) bool { return pl.v.MayTake(n, seat) })
}

// moveBack gives a seat to a node that has had it before, unless that crowds a zone. Such a
// node can take no other seat, so this saves the nodes that can take any. In a change of
// the cluster the ranking decides instead.
func (pl *movePlanner) moveBack(ctx context.Context, seat int) {
	if pl.balance {
		return
	}
	former, ok := pl.findHolder(ctx, seat, func(n cluster.NodeName) bool {
		return slices.Contains(pl.v.Former, format.Placement{Seat: seat, Node: n})
	})
	if !ok {
		return
	}
	crowds := func(node cluster.NodeName) bool {
		holders := slices.Clone(pl.holders)
		holders[seat] = node
		return pl.ranking.Crowded(holders)
	}
	if spare, ok := pl.findSpare(ctx, seat); ok && crowds(former) && !crowds(spare) {
		return
	}
	pl.addMove(seat, former)
}

func (pl *movePlanner) moveToSpare(ctx context.Context, seat int) {
	if node, ok := pl.findSpare(ctx, seat); ok {
		pl.addMove(seat, node)
	}
}

// moveByDealing finds a holder for a seat that no spare can take, or notes why there is none.
func (pl *movePlanner) moveByDealing(ctx context.Context, seat int) {
	mp := pl.mp
	spares := slices.DeleteFunc(slices.Clone(pl.ranking), func(n *cluster.Node) bool { return slices.Contains(pl.holders, n.Name) })
	if holder := pl.f.Map.Node(pl.holders[seat]); holder != nil {
		// The removal of a destroyed node waits only if its seat has somewhere to go.
		if holder.Role == cluster.Leaving || (holder.Role == cluster.Destroyed && len(spares) > 0) {
			mp.blocksRemoval = true
		}
	}

	// After a new dealing any node could take the seat, whatever it has seen before.
	node, ok := pl.findHolder(ctx, seat, func(cluster.NodeName) bool { return true })
	switch {
	case ok:
		to := pl.assign(seat, node)
		mp.needDealing = append(mp.needDealing, to)
	case slices.Contains(pl.holderFull, seat) || slices.ContainsFunc(spares, func(n *cluster.Node) bool { return pl.isLive(n.Name) }):
		mp.noRoom = append(mp.noRoom, seat)
	default:
		mp.noNode = append(mp.noNode, seat)
	}
}

// rebalance moves seats to the nodes that rank first, as far as those can take them.
func (pl *movePlanner) rebalance(ctx context.Context) {
	pl.mp.moves = append(pl.mp.moves, pl.movesToWanted(ctx, pl.v.MayTake)...)

	byDealing := pl.movesToWanted(ctx, func(cluster.NodeName, int) bool { return true })
	if len(byDealing) == 0 {
		return
	}
	to := targetWith(pl.v, slices.Concat(pl.mp.moves, pl.mp.needDealing, byDealing))
	if pl.checkConversion(ctx, pl.f, pl.v, to) == nil {
		pl.mp.balanceByDealing = byDealing
	}
}

// movesToWanted assigns undecided seats to those nodes that rank first and may take them.
func (pl *movePlanner) movesToWanted(ctx context.Context, mayTake func(cluster.NodeName, int) bool) (moves []format.Placement) {
	wanted := pl.ranking.First(len(pl.holders))
	for seat, holder := range pl.v.Holders {
		if pl.decided[seat] || slices.Contains(wanted, holder) || !pl.isLive(holder) {
			continue
		}
		eligible := func(n cluster.NodeName) bool { return slices.Contains(wanted, n) && mayTake(n, seat) }
		if node, ok := pl.findHolder(ctx, seat, eligible); ok {
			moves = append(moves, pl.assign(seat, node))
		}
	}
	return moves
}
