package heal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// An Outcome is what was done for one name, or in a dry run what would be.
type Outcome struct {
	Name     format.Name
	Seats    []RepairedSeat
	Replicas int  // how many were brought up to date
	Redealt  bool // the nodes gave a version a new dealing
	Resealed bool // an upload's key was assembled here, to seal its notes again; Redealt is set too
	// Err says what could not be done. If Stuck is set, some of it takes a new dealing that
	// the nodes cannot make by themselves.
	Err   error
	Stuck bool

	obstacles     wire.Obstacles
	dealingFailed bool // the nodes were asked for a new dealing, in vain
}

// Changed reports whether anything was done.
func (o Outcome) Changed() bool { return len(o.Seats) > 0 || o.Replicas > 0 || o.Redealt }

// A repairer does what one finding calls for, for a steward or for a [Repair].
type repairer struct {
	p       *peers.Peers
	space   *spaceTracker
	balance bool // move seats to the nodes that rank first, as in a change of the cluster
	redeal  bool // see [Repair.Redeal]
	dryRun  bool
	// uploadQuiet is how long an upload must have been idle before it is recoded, which
	// would fail a part that is on its way.
	uploadQuiet time.Duration
}

// uploadQuietTimeouts is how many idle timeouts make an upload quiet. It is short, as a
// removal may be waiting for the upload.
const uploadQuietTimeouts = 2

func newRepairer(p *peers.Peers) repairer {
	return repairer{p: p, space: newSpaceTracker(p, p.Timing.IdleTimeout), uploadQuiet: uploadQuietTimeouts * p.Timing.IdleTimeout}
}

// needsAttention reports whether there is anything to do, or to report, about a
// finding. A seat that only waits for its node to return is neither.
func (r repairer) needsAttention(ctx context.Context, f *Finding) bool {
	if f.Err != nil || f.Lost || len(f.Behind)+len(f.Corrupt) > 0 {
		return true
	}
	return slices.ContainsFunc(f.surviving(), func(v *format.Version) bool {
		mp := r.planMoves(ctx, f, v)
		return mp.hasWork() || len(mp.noRoom) > 0 || r.needsResealing(f, v)
	})
}

// repair repairs a name's replicas, and then each of its versions that is not lost.
// One failure does not stop the rest. The outcome's error is the first.
func (r repairer) repair(ctx context.Context, f *Finding) Outcome {
	o := Outcome{Name: f.Key.Name, Err: f.Err}
	if !f.Lost {
		o.addObstacle(f, nil, f.Err, r.balance)
	} else if f.Err == nil {
		o.Err = errkind.Damaged.Errorf("%s; store it again from another copy", f.Loss())
	}
	if len(f.Behind) > 0 {
		r.repairRecord(ctx, f, &o)
	}
	for _, v := range f.Record.Versions() {
		if f.IsLost(v) {
			if f.IsUpload(v) {
				o.addObstacle(f, v, obstaclef(wire.UploadLost, "%s", f.LossOf(v)), false)
			}
			continue
		}
		mp := r.planMoves(ctx, f, v)
		err := r.repairVersion(ctx, f, v, mp, &o)
		if err == nil && r.needsResealing(f, v) {
			err = r.resealNotes(ctx, f, v, &o)
		}
		o.addObstacle(f, v, err, r.balance && mp.holdsChange())
		o.addVersionError(f, v, err)
	}
	return o
}

// repairRecord brings the replicas that are behind up to date.
func (r repairer) repairRecord(ctx context.Context, f *Finding, o *Outcome) {
	if !r.dryRun {
		if err := repairReplicas(ctx, r.p, f.Key); err != nil {
			err = fmt.Errorf("its record is behind on %s: %w", peers.List(f.Behind), err)
			o.addObstacle(f, nil, err, false)
			o.Err = cmp.Or(o.Err, err)
			return
		}
	}
	if f.Exists() {
		o.Replicas = len(f.Behind)
	}
}

// addVersionError makes a version's error the outcome's, unless the outcome has one or
// the version only waits for a node to come up.
func (o *Outcome) addVersionError(f *Finding, v *format.Version, err error) {
	obstacle, _ := errors.AsType[obstacleError](err)
	if err == nil || obstacle.onlyWaits {
		return
	}
	if obstacle.cause == wire.NeedsDealing {
		o.Stuck = true
		err = fmt.Errorf("%w; %s", err, dealingAdvice(f.Bucket.Name, f.IsUpload(v)))
	}
	if f.IsUpload(v) {
		err = fmt.Errorf("its unfinished upload: %w; to end the upload, run %s", err, EndUpload(f.Bucket.Name, v.ID))
	}
	o.Err = cmp.Or(o.Err, err)
}

// repairVersion carries out a version's plan by the paper's repair. Where that is not
// enough, it has the nodes give the version a new dealing.
func (r repairer) repairVersion(ctx context.Context, f *Finding, v *format.Version, mp movePlan, o *Outcome) error {
	left := r.carryOut(ctx, f, v, mp, o)
	why := r.whyReshare(f, mp, left)
	exposed := isExposed(f.Map, left.v)
	var err error
	switch {
	case mp.tooManySeats:
		err = r.recodeOnFewerNodes(ctx, f, left.v, o)
		if err == nil {
			return nil
		}
	case why != nil || len(mp.balanceByDealing) > 0 && left.err() == nil:
		err = r.reshare(ctx, f, mp, why, left, o)
		if err == nil {
			return unplacedSeatError(f, v, mp)
		}
	case exposed && left.err() == nil:
		err = r.refreshExposed(ctx, f, left.v, o)
		return cmp.Or(unplacedSeatError(f, v, mp), err)
	default:
		err = cmp.Or(left.err(), unplacedSeatError(f, v, mp))
	}
	if exposed {
		// Other trouble need not hold up a refresh. If the version has changed meanwhile,
		// this does nothing, and the next survey looks again.
		_ = r.refreshExposed(ctx, f, left.v, o)
	}
	return err
}

// A remainder is what the paper's repair leaves of a plan.
type remainder struct {
	v       *format.Version // as it is now
	failed  []failedSeat
	tidyErr error
}

// A failedSeat is one that could not be made whole on a node.
type failedSeat struct {
	format.Placement
	err error
}

// err returns the first failure.
func (left remainder) err() error {
	if len(left.failed) > 0 {
		return left.failed[0].err
	}
	return left.tidyErr
}

// carryOut repairs the seats that stay, moves the others, and tidies the record.
func (r repairer) carryOut(ctx context.Context, f *Finding, v *format.Version, mp movePlan, o *Outcome) remainder {
	var faulty []int // the seats to fetch from last
	for _, s := range f.SeatsOf(v) {
		faulty = append(faulty, s.Seat)
	}
	var targets []format.Placement
	for _, seat := range mp.inPlace {
		targets = append(targets, format.Placement{Seat: seat, Node: v.Holders[seat]})
	}
	targets = append(targets, mp.moves...)

	left := remainder{v: v}
	for _, to := range targets {
		var repaired RepairedSeat
		var err error
		if r.dryRun {
			repaired, err = predictRepair(f, v, to)
		} else {
			left.v, repaired, err = r.repairOrMove(ctx, f, left.v, to, faulty)
		}
		if err != nil {
			left.failed = append(left.failed, failedSeat{to, fmt.Errorf("seat %d: %w", to.Seat, err)})
			continue
		}
		if r.dryRun && repaired.From != "" {
			left.v = withHolder(f.Map, left.v, to)
		}
		if r.dryRun || repaired.Bytes > 0 || repaired.From != "" {
			o.Seats = append(o.Seats, repaired)
		}
		faulty = slices.DeleteFunc(faulty, func(seat int) bool { return seat == to.Seat })
	}
	if mp.needsTidying && !r.dryRun {
		left.v, left.tidyErr = tidyRecord(ctx, r.p, f.Key, left.v, mp)
	}
	return left
}

// repairOrMove makes a seat whole on a node, and moves it there if that is not its
// holder. It returns the version as it then is.
func (r repairer) repairOrMove(ctx context.Context, f *Finding, v *format.Version, to format.Placement, avoid []int) (_ *format.Version, repaired RepairedSeat, err error) {
	bytes := f.repairBytes(v, to.Seat, to.Node)
	done := r.space.claim(to.Node, bytes)
	if v.Holders[to.Seat] == to.Node {
		repaired, err = RepairSeat(ctx, r.p, f.Key, v, to.Seat, to.Node, avoid)
	} else {
		v, repaired, err = moveSeat(ctx, r.p, f.Key, v, to, avoid)
	}
	done()
	if !errors.Is(err, errkind.Unavailable) {
		return v, repaired, err
	}

	// The node may have filled up since it was asked. An error of kind Condition then
	// says that the finding is out of date, and the next one leads to another plan.
	r.space.invalidate(to.Node)
	if !r.space.roomOn(ctx, to.Node).canFinish(bytes) {
		err = errkind.Condition.Errorf("%s filled up meanwhile: %w", to.Node, err)
	} else if !strings.Contains(err.Error(), string(to.Node)) {
		err = fmt.Errorf("%s: %w", to.Node, err)
	}
	return v, repaired, err
}

var errTooFewHolders = errkind.Unavailable.Errorf("too few of the other holders answer; see strew status")
