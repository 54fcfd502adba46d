package heal

import (
	"context"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
)

// moveSeat gives a seat to another node, and returns the version as it then is, also
// after a failure.
//
//  1. The record names the node as incoming. Holders hand a subshare only to a node
//     that the chosen record names for it.
//  2. The node copies or rebuilds the seat, as in any repair.
//  3. The record names the node as the holder. What the former holder has is now a
//     stray, which a later sweep collects.
//
// Both writes are conditional on the version's revision, and a move that is interrupted
// is resumed or abandoned by the next [movePlan].
//
// Invariants: the former holder keeps the seat until the new one has all of it. Every
// node that may have been sent a seat stays in the record, as a holder, as incoming or
// as former, so that no node is given two different seats of one dealing.
func moveSeat(ctx context.Context, p *peers.Peers, key format.Key, v *format.Version, to format.Placement, avoid []int) (*format.Version, RepairedSeat, error) {
	if !slices.Contains(v.Incoming, to) {
		next := withIncoming(v, to)
		if err := objects.Revise(ctx, p, key, v, next, nil); err != nil {
			return v, RepairedSeat{}, err
		}
		v = next
	}

	repaired, err := RepairSeat(ctx, p, key, v, to.Seat, to.Node, avoid)
	if err != nil {
		return v, repaired, err
	}

	repaired.From = v.Holders[to.Seat]
	next := withHolder(p.Map(), v, to)
	if err := objects.Revise(ctx, p, key, v, next, stillActive(to.Node)); err != nil {
		return v, repaired, err
	}
	return next, repaired, nil
}

// withIncoming returns v with a seat on its way to a node, in place of any earlier
// move of that seat.
func withIncoming(v *format.Version, to format.Placement) *format.Version {
	next := v.Clone()
	if i := slices.IndexFunc(next.Incoming, ofSeat(to.Seat)); i >= 0 {
		next.Remember(next.Incoming[i])
	}
	next.Incoming = slices.DeleteFunc(next.Incoming, ofSeat(to.Seat))
	next.Incoming = append(next.Incoming, to)
	return next
}

// withHolder returns v with a seat's move complete.
func withHolder(m *cluster.Map, v *format.Version, to format.Placement) *format.Version {
	next := v.Clone()
	next.Remember(format.Placement{Seat: to.Seat, Node: v.Holders[to.Seat]})
	next.Holders[to.Seat] = to.Node
	next.Incoming = slices.DeleteFunc(next.Incoming, ofSeat(to.Seat))
	next.Former = slices.DeleteFunc(next.Former, func(former format.Placement) bool { return former == to })
	next.Crowded = m.Rank(v.ID[:], len(v.Holders)).Crowded(next.Holders)
	next.Exposed = isExposed(m, next) // in the same write, so that no interruption loses it
	return next
}

func ofSeat(seat int) func(format.Placement) bool {
	return func(p format.Placement) bool { return p.Seat == seat }
}

// stillActive keeps a seat from being switched to a node whose removal has begun,
// as the stewards may have passed that name already.
func stillActive(node cluster.NodeName) func(records.Snapshot) error {
	return func(now records.Snapshot) error {
		if !now.Map.IsActive(node) {
			return objects.ErrRevised
		}
		return nil
	}
}

// tidyRecord gives up the moves of v that lead nowhere, and corrects its Crowded flag.
// It returns the version as it then is, also after a failure.
func tidyRecord(ctx context.Context, p *peers.Peers, key format.Key, v *format.Version, mp movePlan) (*format.Version, error) {
	next := v.Clone()
	for _, abandoned := range mp.abandon {
		next.Remember(abandoned)
	}
	next.Incoming = slices.DeleteFunc(next.Incoming, func(in format.Placement) bool { return slices.Contains(mp.abandon, in) })
	next.Crowded = mp.crowded
	next.Exposed = isExposed(p.Map(), next)
	if err := objects.Revise(ctx, p, key, v, next, nil); err != nil {
		return v, err
	}
	return next, nil
}
