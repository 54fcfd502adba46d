package heal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// Where the paper's repair cannot go on, the nodes give the version a new dealing. That
// takes no repair set, and no node has seen any seat of it.

// whyReshare returns what only a new dealing can get past, or nil if there is no such thing.
func (r repairer) whyReshare(f *Finding, mp movePlan, left remainder) error {
	for _, failed := range left.failed {
		if errors.Is(failed.err, errkind.Condition) {
			return nil // the plan is out of date
		}
	}
	if len(mp.needDealing) > 0 {
		return errkind.Damaged.Errorf("seat %d must move, and every node that could take it has had another seat of this dealing", mp.needDealing[0].Seat)
	}
	for _, failed := range left.failed {
		if r.lacksRepairSet(f, left.v, failed) {
			return failed.err
		}
	}
	return nil
}

// lacksRepairSet reports whether a seat failed for want of subshares that no holder
// should be waited for. A holder that is down is waited for until it is gone, unless a
// person has asked for a new dealing.
func (r repairer) lacksRepairSet(f *Finding, v *format.Version, failed failedSeat) bool {
	if fault, faulty := f.faultOn(v, v.Holders[failed.Seat]); !faulty || !fault.Down && !fault.Subshares {
		return false // its holder has the subshares
	}
	if r.redeal || errors.Is(failed.err, errkind.Damaged) {
		return true
	}
	_, ok := v.Sharing().RepairSet(failed.Seat, nil, func(seat int) bool {
		fault, _ := f.faultOn(v, v.Holders[seat])
		return !fault.Subshares && (!fault.Down || !r.isGone(f, v.Holders[seat]))
	})
	return !ok
}

// reshare gives a version a new dealing under the plan that it has. It makes the moves that
// are still open in the same conversion, and then repairs the pieces that failed before.
// The reason, why, is nil if the moves only serve the balance.
func (r repairer) reshare(ctx context.Context, f *Finding, mp movePlan, why error, left remainder, o *Outcome) error {
	v := left.v
	open := slices.Concat(mp.needDealing, mp.balanceByDealing)
	for _, failed := range left.failed {
		open = append(open, failed.Placement)
	}
	to := targetWith(v, open)
	converted, err := r.convert(ctx, f, v, to, o)
	if err != nil {
		return failedDealing(f, why, err)
	}
	o.Redealt = true

	next := v.Clone()
	next.Dealing = converted.Dealing
	next.Holders = to.Holders
	var failure error
	for _, seat := range open {
		repaired := RepairedSeat{Name: f.Key.Name, Seat: seat.Seat, Node: seat.Node, Reshared: true}
		if holder := v.Holders[seat.Seat]; holder != seat.Node {
			repaired.From = holder
		} else if !r.dryRun {
			if _, _, err := r.repairOrMove(ctx, f, next, seat, nil); err != nil {
				failure = cmp.Or(failure, fmt.Errorf("seat %d: %w", seat.Seat, err))
				continue
			}
		}
		o.Seats = append(o.Seats, repaired)
	}
	return failure
}

// targetWith returns the target that keeps a version's plan, and makes these moves.
func targetWith(v *format.Version, moves []format.Placement) wire.Target {
	to := objects.InPlace(v)
	for _, move := range moves {
		to.Holders[move.Seat] = move.Node
	}
	return to
}

// convert is [objects.Convert], unless that plainly cannot succeed or this is a dry run. It
// notes in o an attempt that failed.
func (r repairer) convert(ctx context.Context, f *Finding, v *format.Version, to wire.Target, o *Outcome) (wire.Converted, error) {
	if err := r.checkConversion(ctx, f, v, to); err != nil || r.dryRun {
		return wire.Converted{}, err
	}
	for seat, node := range to.Holders {
		done := r.space.claim(node, bytesToConvert(v, to, seat))
		defer done()
	}
	converted, err := objects.Convert(ctx, r.p, f.Key, v, to)
	if err != nil && !errors.Is(err, errkind.Condition) {
		o.dealingFailed = true
	}
	return converted, err
}

// checkConversion returns what keeps a conversion from succeeding, as far as the finding
// shows. An attempt writes the record even if it fails, so a hopeless one is not begun.
func (r repairer) checkConversion(ctx context.Context, f *Finding, v *format.Version, to wire.Target) error {
	if f.MarginOf(v) < 0 {
		return errTooFewHolders
	}
	if err := f.Map.CheckReshares(); err != nil {
		return err
	}
	var down, full, refilling []cluster.NodeName
	for seat, node := range to.Holders {
		fault, _ := f.faultOn(v, node)
		switch {
		case fault.Down || !f.Map.MayAnswer(node):
			down = append(down, node)
		case !r.space.roomOn(ctx, node).canFinish(bytesToConvert(v, to, seat)):
			full = append(full, node)
		case f.Map.RefillState(node, f.Key.Bucket).Stage == cluster.Filling:
			refilling = append(refilling, node)
		}
	}

	// A new dealing must leave the version no worse off than the old one.
	whole := 0
	for _, holder := range v.Holders {
		if fault, _ := f.faultOn(v, holder); !fault.Down && !fault.Subshares {
			whole++
		}
	}
	demanded := objects.WantedSeats(v, underPlan(v, to.Plan), whole)
	up := len(to.Holders) - len(down)
	switch {
	case up < demanded:
		return obstaclef(wire.NoNode, "a new dealing takes %d holders, and there are only %d without %s; start those that are down, or add a node with strew cluster add", demanded, up, peers.List(down))
	case up-len(full) < demanded:
		return obstaclef(wire.NoRoom, "there is no room on %s for a new dealing; %s", peers.List(full), moreRoomAdvice)
	case up-len(full)-len(refilling) < to.Plan.Need():
		return errkind.Unavailable.Errorf("a new dealing takes %d holders that are not refilling, as %s are; see strew status", to.Plan.Need(), peers.List(refilling))
	}
	return nil
}

// bytesToConvert returns about what a conversion writes on the holder of one of its seats.
func bytesToConvert(v *format.Version, to wire.Target, seat int) int64 {
	next := underPlan(v, to.Plan)
	if objects.KeepsParts(v, to.Plan) && seat < len(v.Holders) && v.Holders[seat] == to.Holders[seat] {
		return next.HoldingBytes(seat, 0)
	}
	return next.SeatBytes(seat)
}

// failedDealing explains why a version needed a new dealing, and why it did not get one.
func failedDealing(f *Finding, why, err error) error {
	switch {
	case why == nil || errors.Is(err, errkind.Condition):
		return err
	case errors.Is(err, errTooFewHolders):
		return err
	case f.Map.CheckReshares() != nil:
		return obstacleError{cause: wire.NeedsDealing, err: why}
	}
	return fmt.Errorf("%s, and it cannot be reshared now: %w", why.Error(), err)
}
