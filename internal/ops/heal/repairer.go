package heal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/plan"
)

// An Outcome is what was done for one name, or in a dry run what would be.
type Outcome struct {
	Name     format.Name
	Seats    []RepairedSeat
	Replicas int  // that were brought up to date
	Redealt  bool // the secret was reconstructed here and dealt afresh
	Narrowed bool // as a version was stored again on fewer nodes
	// Err says what could not be done. If Stuck is set, a new dealing would do some of it.
	Err   error
	Stuck bool

	obstacles wire.Obstacles
}

// Changed reports whether anything was done.
func (o Outcome) Changed() bool { return len(o.Seats) > 0 || o.Replicas > 0 || o.Redealt }

// A repairer does what one finding calls for.
type repairer struct {
	p       *peers.Peers
	space   *spaceTracker
	balance bool // move seats to the nodes that rank first
	redeal  bool // deal afresh where nothing else helps; it takes the right to read
	dryRun  bool
}

func newRepairer(p *peers.Peers) repairer {
	return repairer{p: p, space: newSpaceTracker(p, p.Timing.IdleTimeout)}
}

// wants reports whether there is anything to do, or to tell, about a finding.
// A seat that only waits for a node to return is neither.
func (m repairer) wants(ctx context.Context, f *Finding) bool {
	if f.Err != nil || f.Lost || len(f.Behind)+len(f.Forgetful) > 0 {
		return true
	}
	return slices.ContainsFunc(f.surviving(), func(v *format.Version) bool {
		c := m.course(ctx, f, v)
		return c.workable() || c.wide || len(c.stuck)+len(c.noRoom) > 0
	})
}

func (m repairer) mend(ctx context.Context, f *Finding) Outcome {
	o := Outcome{Name: f.Key.Name, Err: f.Err}
	if !f.Lost {
		o.note(f, nil, f.Err, m.balance)
	} else if f.Err == nil {
		o.Err = errkind.Damaged.Errorf("%s; store it again from another copy", f.Loss())
	}
	if len(f.Behind) > 0 {
		var err error
		if !m.dryRun {
			err = alignReplicas(ctx, m.p, f.Key)
		}
		if err == nil && f.Exists() {
			o.Replicas = len(f.Behind)
		}
		if err != nil {
			err = fmt.Errorf("its record is behind on %s: %w", peers.List(f.Behind), err)
		}
		o.note(f, nil, err, false)
		o.Err = cmp.Or(o.Err, err)
	}
	for _, v := range f.Record.Versions() {
		if !f.IsLost(v) {
			c := m.course(ctx, f, v)
			err := m.mendVersion(ctx, f, v, c, &o)
			o.note(f, v, err, m.balance && c.unsettled())
			o.fail(f, v, err, c.wide)
		} else if f.IsUpload(v) {
			o.note(f, v, obstaclef(wire.UploadLost, "%s", f.LossOf(v)), false)
		}
	}
	return o
}

// fail makes a version's error the outcome's, unless it only waits for a node.
func (o *Outcome) fail(f *Finding, v *format.Version, err error, wide bool) {
	switch cause := causeOf(err); {
	case err == nil, cause == wire.NoNode && !wide:
		return
	case cause == wire.NeedsDealing:
		o.Stuck = true
		err = fmt.Errorf("%w; strew repair --redeal would deal its secret afresh", err)
	}
	if f.IsUpload(v) {
		err = fmt.Errorf("its unfinished upload: %w; to end the upload, run %s", err, EndUpload(f.Bucket.Name, v.ID))
	}
	o.Err = cmp.Or(o.Err, err)
}

// Loss says what a lost object lacks.
func (f *Finding) Loss() string { return f.LossOf(f.Record.Current) }

// LossOf says what any lost version lacks.
func (f *Finding) LossOf(v *format.Version) string {
	short := peers.Failures{}
	for _, s := range f.SeatsOf(v) {
		short[s.Holder()] = nil
	}
	return fmt.Sprintf("it needs %d of its %d seats, and those on %s are missing or damaged",
		v.Need(), len(v.Holders), peers.List(slices.Collect(maps.Keys(short))))
}

func (m repairer) mendVersion(ctx context.Context, f *Finding, v *format.Version, c movePlan, o *Outcome) error {
	if c.wide && m.redeal {
		return m.narrow(ctx, f, v, o)
	}
	revised, failure := m.follow(ctx, f, v, c, o)
	if failure == nil && c.wide {
		return m.narrow(ctx, f, v, o)
	}
	if failure == nil && len(c.stuck) > 0 {
		failure = errkind.Damaged.Errorf("seat %d must move, and every node that could take it has had another seat of this dealing", c.stuck[0].Seat)
	}
	// A new dealing helps where the secret can be had but a seat's subshares cannot.
	switch {
	case failure == nil:
		return stranded(f, v, c)
	case errors.Is(failure, errkind.Condition) || f.MarginOf(v) < 0:
		return failure
	case m.redeal:
		return m.dealAfresh(ctx, f, revised, slices.Concat(c.moves, c.stuck), o)
	case errors.Is(failure, errkind.Damaged):
		return obstacleError{wire.NeedsDealing, failure}
	}
	return failure
}

// follow mends and moves the seats of a course. It returns the version as it
// then is, and the first failure.
func (m repairer) follow(ctx context.Context, f *Finding, v *format.Version, c movePlan, o *Outcome) (_ *format.Version, failure error) {
	var faulty []int
	for _, s := range f.SeatsOf(v) {
		faulty = append(faulty, s.Seat)
	}
	var steps []format.Placement
	for _, seat := range c.short {
		steps = append(steps, format.Placement{Seat: seat, Node: v.Holders[seat]})
	}
	for _, to := range append(steps, c.moves...) {
		var mended RepairedSeat
		var err error
		if m.dryRun {
			mended, err = predictRepair(f, v, to)
		} else {
			v, mended, err = m.fill(ctx, f, v, to, faulty)
		}
		if err != nil {
			failure = cmp.Or(failure, fmt.Errorf("seat %d: %w", to.Seat, err))
			continue
		}
		if m.dryRun || mended.Bytes > 0 || mended.From != "" {
			o.Seats = append(o.Seats, mended)
		}
		faulty = slices.DeleteFunc(faulty, func(seat int) bool { return seat == to.Seat })
	}
	if c.untidy && !m.dryRun {
		failure = cmp.Or(failure, tidy(ctx, m.p, f.Key, v, c))
	}
	return v, failure
}

// fill makes a seat whole on a node, and moves it there if that is not its holder.
func (m repairer) fill(ctx context.Context, f *Finding, v *format.Version, to format.Placement, avoid []int) (_ *format.Version, mended RepairedSeat, err error) {
	bytes := max(f.lackingBytes(v, to.Seat, to.Node), 1)
	done := m.space.claim(to.Node, bytes)
	if v.Holders[to.Seat] == to.Node {
		mended, err = RepairSeat(ctx, m.p, f.Key, v, to.Seat, to.Node, avoid)
	} else {
		v, mended, err = moveSeat(ctx, m.p, f.Key, v, to, avoid)
	}
	done()
	if !errors.Is(err, errkind.Unavailable) {
		return v, mended, err
	}
	// If the node has filled up since it was asked, another look finds another course.
	m.space.forget(to.Node)
	if !m.space.of(ctx, to.Node).holds(bytes) {
		err = errkind.Condition.Errorf("%s filled up meanwhile: %w", to.Node, err)
	} else if !strings.Contains(err.Error(), string(to.Node)) {
		err = fmt.Errorf("%s: %w", to.Node, err)
	}
	return v, mended, err
}

// dealAfresh gives a version a new dealing, and then finishes its moves and mends.
// A holder that answers keeps its seat until the seat has been copied.
func (m repairer) dealAfresh(ctx context.Context, f *Finding, v *format.Version, moves []format.Placement, o *Outcome) error {
	if m.dryRun {
		o.Redealt = true
		return nil
	}
	// A holder that is replaced here takes its piece with it, so the others must
	// be seen to be enough now, and not just when the survey passed.
	f, err := FindingOf(ctx, m.p, f.Key, true)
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
	if _, err := objects.Redeal(ctx, m.p, f.Key, v, v.Plan(plan.Plan{}), holders); err != nil {
		return err
	}
	o.Redealt = true
	if f, err = FindingOf(ctx, m.p, f.Key, false); err != nil {
		return err
	}
	if v = f.Record.Find(v.ID); v == nil || f.IsLost(v) {
		return f.Err
	}
	m.redeal = false
	return m.mendVersion(ctx, f, v, m.course(ctx, f, v), o)
}

var errTooFewHolders = errkind.Unavailable.Errorf("too few of the other holders answer; see strew status")

// predictRepair says how a seat would be mended, going by the finding alone.
func predictRepair(f *Finding, v *format.Version, to format.Placement) (RepairedSeat, error) {
	mended := RepairedSeat{Name: f.Key.Name, Seat: to.Seat, Node: to.Node}
	usable := func(counts func(SeatFault) bool) func(int) bool {
		return func(seat int) bool {
			return !slices.ContainsFunc(f.Seats, func(s SeatFault) bool { return s.Version == v && s.Seat == seat && counts(s) })
		}
	}
	whole := usable(func(SeatFault) bool { return true })
	if holder := v.Holders[to.Seat]; holder != to.Node {
		if mended.From = holder; whole(to.Seat) {
			mended.RepairSet = append(mended.RepairSet, holder)
			return mended, nil
		}
	}
	if f.MarginOf(v) < 0 {
		return mended, errTooFewHolders
	}
	if usable(func(s SeatFault) bool { return s.Down || s.Subshares })(to.Seat) {
		return mended, nil // only its piece is damaged
	}
	set, ok := v.Sharing().RepairSet(to.Seat, nil, usable(func(s SeatFault) bool { return s.Down || s.Subshares }))
	if !ok {
		forGood := func(s SeatFault) bool { return s.Subshares || !f.Map.MayAnswer(s.Holder()) }
		if _, ok := v.Sharing().RepairSet(to.Seat, nil, usable(forGood)); ok {
			return mended, errkind.Unavailable.Errorf("no repair set is up; see strew status")
		}
		return mended, errkind.Damaged.Errorf("no repair set is left")
	}
	for _, member := range slices.Sorted(maps.Keys(set)) {
		mended.RepairSet = append(mended.RepairSet, v.Holders[member])
	}
	return mended, nil
}
