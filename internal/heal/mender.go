package heal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/strew/strew/internal/fault"
	"github.com/strew/strew/internal/object"
	"github.com/strew/strew/internal/objects"
	"github.com/strew/strew/internal/peers"
	"github.com/strew/strew/plan"
)

// An Outcome is what was done for one name, or in a dry run what would be.
type Outcome struct {
	Name     object.Name
	Seats    []Mended
	Replicas int  // that were brought up to date
	Redealt  bool // the secret was reconstructed here and dealt afresh
	// Err says what could not be done. If Stuck is set, a new dealing would do it.
	Err   error
	Stuck bool
}

// Changed reports whether anything was done.
func (o Outcome) Changed() bool { return len(o.Seats) > 0 || o.Replicas > 0 || o.Redealt }

// A mender does what one finding calls for.
type mender struct {
	p       *peers.Peers
	balance bool // move seats to the nodes that rank first
	redeal  bool // deal afresh where nothing else helps; it takes the right to read
	dryRun  bool
}

// wants reports whether there is anything to do, or to tell, about a finding.
func (m mender) wants(f *Finding) bool {
	if f.Err != nil || f.Lost || len(f.Behind)+len(f.Forgetful) > 0 {
		return true
	}
	return slices.ContainsFunc(f.surviving(), func(v *object.Version) bool {
		c := m.course(f, v)
		return len(c.moves)+len(c.stuck) > 0 || c.untidy || slices.ContainsFunc(f.SeatsOf(v), func(s SeatFault) bool { return !s.Down })
	})
}

func (m mender) course(f *Finding, v *object.Version) course {
	if v.Scheme == plan.Replicate {
		return course{}
	}
	return courseOf(m.p, f.Map, v, m.balance)
}

func (m mender) mend(ctx context.Context, f *Finding) Outcome {
	o := Outcome{Name: f.Key.Name, Err: f.Err}
	if f.Lost && f.Err == nil {
		o.Err = fault.Damaged.Errorf("%s; store it again from another copy", f.Loss())
	}
	if len(f.Behind) > 0 {
		var err error
		if !m.dryRun {
			err = align(ctx, m.p, f.Key)
		}
		if err == nil && f.Exists() {
			o.Replicas = len(f.Behind)
		}
		o.Err = cmp.Or(o.Err, err)
	}
	for _, v := range f.surviving() {
		if err := m.mendVersion(ctx, f, v, &o); err != nil && o.Err == nil {
			o.Err = err
		}
	}
	return o
}

// Loss says what a lost object lacks.
func (f *Finding) Loss() string { return f.LossOf(f.Record.Current) }

// LossOf says what any lost version lacks.
func (f *Finding) LossOf(v *object.Version) string {
	short := peers.Failures{}
	for _, s := range f.SeatsOf(v) {
		short[s.Holder()] = nil
	}
	return fmt.Sprintf("it needs %d of its %d seats, and those on %s are missing or damaged",
		v.Need(), len(v.Holders), peers.List(slices.Collect(maps.Keys(short))))
}

func (m mender) mendVersion(ctx context.Context, f *Finding, v *object.Version, o *Outcome) (failure error) {
	course := m.course(f, v)
	var faulty, short []int
	for _, s := range f.Seats {
		if s.Version == v {
			faulty = append(faulty, s.Seat)
			moving := slices.ContainsFunc(course.moves, func(to object.Placement) bool { return to.Seat == s.Seat })
			if !s.Down && !moving {
				short = append(short, s.Seat)
			}
		}
	}
	note := func(mended Mended, err error) {
		switch {
		case err != nil:
			failure = cmp.Or(failure, fmt.Errorf("seat %d: %w", mended.Seat, err))
		case m.dryRun || mended.Bytes > 0 || mended.From != "":
			o.Seats = append(o.Seats, mended)
		}
		if err == nil {
			faulty = slices.DeleteFunc(faulty, func(seat int) bool { return seat == mended.Seat })
		}
	}

	for _, seat := range short {
		to := object.Placement{Seat: seat, Node: v.Holders[seat]}
		if m.dryRun {
			note(rehearse(f, v, to))
		} else {
			note(MendSeat(ctx, m.p, f.Key, v, seat, to.Node, faulty))
		}
	}
	for _, to := range course.moves {
		if m.dryRun {
			note(rehearse(f, v, to))
			continue
		}
		next, mended, err := move(ctx, m.p, f.Key, v, to, faulty)
		v, mended.Seat = next, to.Seat
		note(mended, err)
	}
	if course.untidy && !m.dryRun {
		failure = cmp.Or(failure, tidy(ctx, m.p, f.Key, v, course))
	}

	if failure == nil && len(course.stuck) > 0 {
		failure = fault.Damaged.Errorf("seat %d must move, and every node that could take it has had another seat of this dealing", course.stuck[0].Seat)
	}
	// A new dealing helps where the secret can be had but a seat's subshares cannot.
	if failure == nil || errors.Is(failure, fault.Condition) || f.MarginOf(v) < 0 {
		return failure
	}
	if !m.redeal {
		if o.Stuck = errors.Is(failure, fault.Damaged); o.Stuck {
			return fmt.Errorf("%w; strew repair --redeal would deal its secret afresh", failure)
		}
		return failure
	}
	return m.dealAfresh(ctx, f, v, slices.Concat(course.moves, course.stuck), o)
}

// dealAfresh gives a version a new dealing, and then finishes its moves and mends.
// A holder that answers keeps its seat until the seat has been copied.
func (m mender) dealAfresh(ctx context.Context, f *Finding, v *object.Version, moves []object.Placement, o *Outcome) error {
	if m.dryRun {
		o.Redealt = true
		return nil
	}
	// A holder that is replaced here takes its piece with it, so the others must
	// be seen to be enough now, and not just when the survey passed.
	f, err := Look(ctx, m.p, f.Key, true)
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
		down := slices.ContainsFunc(f.Seats, func(s SeatFault) bool { return s.Version.ID == v.ID && s.Seat == to.Seat && s.Down })
		if down && !slices.Contains(holders, to.Node) {
			holders[to.Seat] = to.Node
		}
	}
	if _, err := objects.Redeal(ctx, m.p, f.Key, v, v.Plan(plan.Plan{}), holders); err != nil {
		return err
	}
	o.Redealt = true
	if f, err = Look(ctx, m.p, f.Key, false); err != nil {
		return err
	}
	if v = f.Record.Find(v.ID); v == nil || f.IsLost(v) {
		return f.Err
	}
	m.redeal = false
	return m.mendVersion(ctx, f, v, o)
}

var errTooFewHolders = fault.Unavailable.Errorf("too few of the other holders answer; see strew status")

// rehearse says how a seat would be mended, going by the finding alone.
func rehearse(f *Finding, v *object.Version, to object.Placement) (Mended, error) {
	mended := Mended{Name: f.Key.Name, Seat: to.Seat, Node: to.Node}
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
			return mended, fault.Unavailable.Errorf("no repair set is up; see strew status")
		}
		return mended, fault.Damaged.Errorf("no repair set is left")
	}
	for _, member := range slices.Sorted(maps.Keys(set)) {
		mended.RepairSet = append(mended.RepairSet, v.Holders[member])
	}
	return mended, nil
}
