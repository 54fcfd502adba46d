package heal

import (
	"context"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// maxRepairChunks is the most chunks that one request has a holder rebuild.
const maxRepairChunks = 128

// A RepairedSeat is one seat that was made whole, or moved.
type RepairedSeat struct {
	Name format.Name
	Seat int
	Node cluster.NodeName
	From cluster.NodeName // its former holder, if it moved
	// RepairSet is the nodes that sent subshares. It is empty if only the piece was damaged.
	RepairSet []cluster.NodeName
	Bytes     int64 // that the holder stored; 0 if it had them already
}

// RepairSeat has a node make a seat of its own whole. The holder fetches what it
// lacks straight from the other holders, so nothing passes through here. It asks
// the seats in avoid last.
func RepairSeat(ctx context.Context, p *peers.Peers, key format.Key, v *format.Version, seat int, node cluster.NodeName, avoid []int) (RepairedSeat, error) {
	mended := RepairedSeat{Name: key.Name, Seat: seat, Node: node}
	for spans := range format.SplitSpans(v.Seat(seat), maxRepairChunks) {
		req := &wire.RepairSeatRequest{Key: key, Version: v.ID, Spans: spans, Avoid: avoid}
		reply, err := peers.CallWithin(ctx, p, 12*p.Timing.IdleTimeout, node, wire.RepairSeat, p.Map().Epoch, req)
		if err != nil {
			if !wire.Answered(err) && ctx.Err() == nil {
				err = peers.Failures{node: err}.Err("the seat's holder did not answer")
			}
			return mended, err
		}
		mended.Bytes += reply.Bytes
		for _, member := range reply.RepairSet {
			if member >= 0 && member < len(v.Holders) {
				mended.RepairSet = append(mended.RepairSet, v.Holders[member])
			}
		}
	}
	return mended, nil
}

// moveSeat gives a seat to another node: it records the incoming node, has it copy
// the seat, and switches. It returns the version as it then is.
func moveSeat(ctx context.Context, p *peers.Peers, key format.Key, v *format.Version, to format.Placement, avoid []int) (*format.Version, RepairedSeat, error) {
	sameSeat := func(other format.Placement) bool { return other.Seat == to.Seat }
	if !slices.Contains(v.Incoming, to) {
		next := v.Clone()
		if i := slices.IndexFunc(next.Incoming, sameSeat); i >= 0 {
			next.Remember(next.Incoming[i])
		}
		next.Incoming = append(slices.DeleteFunc(next.Incoming, sameSeat), to)
		if err := objects.Revise(ctx, p, key, v, next, nil); err != nil {
			return v, RepairedSeat{}, err
		}
		v = next
	}

	mended, err := RepairSeat(ctx, p, key, v, to.Seat, to.Node, avoid)
	if err != nil {
		return v, mended, err
	}

	next := v.Clone()
	mended.From = v.Holders[to.Seat]
	next.Remember(format.Placement{Seat: to.Seat, Node: mended.From})
	next.Holders[to.Seat] = to.Node
	next.Incoming = slices.DeleteFunc(next.Incoming, sameSeat)
	next.Former = slices.DeleteFunc(next.Former, func(other format.Placement) bool { return other == to })
	next.Crowded = p.Map().Rank(v.ID[:], len(v.Holders)).Crowded(next.Holders)
	if err := objects.Revise(ctx, p, key, v, next, stillActive(to.Node)); err != nil {
		return v, mended, err
	}
	return next, mended, nil
}

// tidy gives up the moves of v that lead nowhere, and corrects its note of crowding.
func tidy(ctx context.Context, p *peers.Peers, key format.Key, v *format.Version, course movePlan) error {
	next := v.Clone()
	for _, stale := range course.abandon {
		next.Remember(stale)
	}
	next.Incoming = slices.DeleteFunc(next.Incoming, func(i format.Placement) bool { return slices.Contains(course.abandon, i) })
	next.Crowded = course.crowded
	return objects.Revise(ctx, p, key, v, next, nil)
}
