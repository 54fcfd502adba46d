package heal

import (
	"cmp"
	"context"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/plan"
)

// The two repairs in this file reconstruct a version's secret. Only a client that may
// read can do them, and never a steward.

// dealAfresh gives a version a new dealing, and then finishes its moves and repairs.
// Only holders that are down are replaced at once. One that answers keeps its seat
// until the seat has been copied.
func (r repairer) dealAfresh(ctx context.Context, f *Finding, v *format.Version, moves []format.Placement, o *Outcome) error {
	if r.dryRun {
		o.Redealt = true
		return nil
	}
	// A holder that is replaced here takes its piece with it, so the others must
	// be seen to be enough now, and not just when the survey passed.
	f, err := FindingOf(ctx, r.p, f.Key, true)
	if err != nil {
		return err
	}
	if now := f.Record.Find(v.ID); now == nil || now.Revision != v.Revision {
		return cmp.Or(f.Err, objects.ErrRevised)
	}
	if f.MarginOf(v) < 0 {
		return errTooFewHolders
	}

	holders := slices.Clone(v.Holders)
	for _, to := range moves {
		if f.isDown(v, to.Seat) && !slices.Contains(holders, to.Node) {
			holders[to.Seat] = to.Node
		}
	}
	if _, err := objects.Redeal(ctx, r.p, f.Key, v, v.Plan(plan.Plan{}), holders); err != nil {
		return err
	}
	o.Redealt = true

	f, err = FindingOf(ctx, r.p, f.Key, false)
	if err != nil {
		return err
	}
	v = f.Record.Find(v.ID)
	if v == nil || f.IsLost(v) {
		return f.Err
	}
	r.redeal = false // in this copy of the repairer, so that it deals only once
	mp := r.planMoves(ctx, f, v)
	return r.repairVersion(ctx, f, v, mp, o)
}

// recodeOnFewerNodes stores a version again under its bucket's plan, because it has
// more seats than there are nodes left. That happens to an upload that was begun under
// an earlier plan, and to the object that it became. A repairer that may not deal
// afresh only says that it would help.
func (r repairer) recodeOnFewerNodes(ctx context.Context, f *Finding, v *format.Version, o *Outcome) error {
	const tooManySeats = "it has %d seats, and only %d nodes are left for them"
	nodes := len(f.Map.Active())
	pl := f.Bucket.Plan
	if v.Scheme != pl.Scheme {
		return obstaclef(wire.NoNode, tooManySeats+", and its scheme is not its bucket's; remove it with strew rm", len(v.Holders), nodes)
	}
	if f.IsUpload(v) && len(v.Parts) > 0 && f.Bucket.NoHashes {
		// Without hashes, a gateway of the first release derives a part's ETag from its
		// pieces, and the uploader has the old one.
		return obstaclef(wire.NoNode, tooManySeats+"; complete it, or add a node with strew cluster add", len(v.Holders), nodes)
	}
	if f.MarginOf(v) < 0 {
		return errTooFewHolders
	}
	rooms := r.space.roomOnActive(ctx, f.Map)
	full, enough := nodesWithoutRoom(rooms, nil, pl.N, underPlan(v, pl).SeatBytes(0))
	switch {
	case !enough:
		return obstaclef(wire.NoRoom, tooManySeats+", and there is no room on %s to store it again; %s", len(v.Holders), nodes, peers.List(full), moreRoomAdvice)
	case !r.redeal:
		return obstacleError{wire.NeedsDealing, errkind.Damaged.Errorf(tooManySeats, len(v.Holders), nodes)}
	}
	if !r.dryRun {
		if _, err := objects.RecodeOn(ctx, r.p, placementMap(f.Map, full), f.Key, f.Snapshot, v, pl); err != nil {
			return err
		}
	}
	o.Redealt = true
	o.Recoded = true
	return nil
}
