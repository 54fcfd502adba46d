package admin

import (
	"cmp"
	"errors"
	"time"

	"github.com/strew/strew/internal/base/prob"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/plan"
)

// This file decides the plan of a bucket with Auto. It does no I/O, and reads no clock.
//
// The map keeps the p and zone-p that the plan was chosen for, its basis. There are three rules:
//
//  1. Roster. The plan is the best for the active nodes at its basis. No measurement enters
//     into that, so no noise does.
//  2. Stronger. If even the optimistic bounds say that the plan misses the target, the
//     pessimistic ones become the basis. Without a target, or with one out of reach, it
//     takes a plan that is clearly more available at both bounds.
//  3. Cheaper. If a plan with clearly less overhead meets the target with more downtime than
//     even the pessimistic bounds allow, that downtime becomes the basis.
//
// So between two plans lies a band of p, wider than the bounds, that the measurement must
// cross as a whole to undo a change. The band stays however narrow the bounds become.

const (
	// minOutages is the fewest that are evidence. The bounds take outages to be alike, which a few do not show.
	minOutages = 10
	// clearGain is how many times less often a plan must be down to be worth a migration for that alone.
	clearGain = 2
	// clearSaving is the share of its overhead that a plan must save to be worth one.
	clearSaving = 0.05
	// spareDowntime is how many times the pessimistic downtime a cheaper plan must bear.
	spareDowntime = 1.25
	// runnersUp is how far down the ranking a plan is sought: well past those with m = n, which lead it for a low target.
	runnersUp = 64
	// minPlannedP and maxPlannedP keep a bound within what the planner takes.
	minPlannedP, maxPlannedP = 1e-3, 1 - 1e-9
)

// A Pace says how long automatic changes wait.
type Pace struct {
	Settle   time.Duration // after the roster's last change has ended
	Hold     time.Duration // after the plan was chosen, for a more available one
	LongHold time.Duration // likewise, for a cheaper one
}

// A situation is all that a decision rests on.
type situation struct {
	roster plan.Roster
	bucket cluster.Bucket
	// node and zone are measured of the nodes that are up, so an outage under way is no part of them.
	node, zone Measurement
	allUp      bool
	zoneDown   bool      // a whole zone is down, so node may count the outages of zones too
	moving     bool      // a change of the cluster is under way
	steady     time.Time // since when the roster has been as it is
	now        time.Time
	pace       Pace

	choices *choices // only saves time
}

// A decision is the plan that a bucket should have. It is due unless its Wait is set.
type decision struct {
	wire.WantedPlan
	basis cluster.Basis
}

// decide returns the change that the situation calls for, if any. That may be one of the basis alone.
func (s situation) decide() (d decision, wanted bool) {
	b := s.bucket
	d = decision{WantedPlan: wire.WantedPlan{To: s.forRoster()}, basis: b.Basis}
	cause, hold := cluster.RosterChanged, time.Duration(0)
	savesOnly := false
	rosterCalls := d.To != b.Plan

	if pl, basis, ok := s.stronger(d.To); ok {
		d.To, d.basis, cause, hold = pl, basis, cluster.MeasuredBetter, s.pace.Hold
		if s.measuredWorse() {
			cause = cluster.MeasuredWorse
		}
		if rosterCalls { // the roster alone would begin a migration now
			hold = 0
		}
	} else if !rosterCalls {
		if d.To, d.basis, ok = s.cheaper(); !ok {
			return decision{}, false
		}
		cause, hold, savesOnly = cluster.MeasuredBetter, s.pace.LongHold, true
	}
	d.basis.Since = s.now.Unix()
	d.Change = describeChange(s.roster, b.Plan, d.basis.Over(b.Goal), cause, s.now)
	d.Wait, d.Until = s.wait(hold, savesOnly)
	return d, true
}

func describeChange(roster plan.Roster, from plan.Plan, goal plan.Goal, cause cluster.ChangeCause, now time.Time) cluster.PlanChange {
	c := cluster.PlanChange{At: now.Unix(), From: from, Cause: cause, Nodes: len(roster), P: goal.NodeAvailability()}
	if roster.Zones() > 0 {
		c.ZoneP = goal.ZoneAvailability()
	}
	return c
}

// wait returns what a change with that hold must wait for, or "". One that only saves space
// lets a migration end first.
func (s situation) wait(hold time.Duration, savesOnly bool) (wait wire.PlanWait, until int64) {
	chosen, settled := time.Unix(s.bucket.Basis.Since, 0), s.steady.Add(s.pace.Settle)
	switch {
	case s.now.Sub(chosen).Abs() < hold: // a clock that was far ahead must not hold the plan for years
		return wire.WaitHold, chosen.Add(hold).Unix()
	case s.moving:
		return wire.WaitChange, 0
	case s.now.Before(settled):
		return wire.WaitRoster, settled.Unix()
	case s.bucket.Migrating && savesOnly:
		return wire.WaitMigration, 0
	}
	return "", 0
}

// forRoster is rule 1. It returns the bucket's own plan unless another should replace it.
func (s situation) forRoster() plan.Plan {
	now, goal := s.bucket.Plan, s.bucket.PlannedGoal()
	pl, ok := s.best(goal)
	if !ok || s.roster.Zones() > 0 && !gains(now, pl, s.roster.Predict(now, goal), s.roster.Predict(pl, goal)) {
		return now
	}
	return pl
}

// stronger is rule 2, for a bucket that would otherwise have the plan from.
func (s situation) stronger(from plan.Plan) (plan.Plan, cluster.Basis, bool) {
	goal := s.bucket.PlannedGoal()
	optimistic, pessimistic := s.with(highBound).Over(goal), s.with(lowBound).Over(goal)
	switch {
	case goal.Target > 0 && (!s.measuredWorse() || !s.misses(from, optimistic)):
		return from, cluster.Basis{}, false
	case s.zoneDown || !s.firm(s.node) && !s.firm(s.zone):
		return from, cluster.Basis{}, false
	}

	// The pessimistic bound leaves a margin. Where no plan can afford that, a smaller one or none has to do.
	var pl plan.Plan
	var basis cluster.Basis
	for _, figure := range []func(Measurement) float64{lowBound, halfway, estimate} {
		basis = s.revised(figure)
		var ok bool
		if pl, ok = s.best(basis.Over(goal)); !ok {
			return from, cluster.Basis{}, false
		}
		if goal.Target > 0 && !s.misses(pl, basis.Over(goal)) {
			return pl, basis, pl != from
		}
	}
	clearlyBetter := func(at plan.Goal) bool {
		return prob.Less(clearGain*s.roster.Predict(pl, at).Unavailability, s.roster.Predict(from, at).Unavailability)
	}
	return pl, basis, clearlyBetter(optimistic) && clearlyBetter(pessimistic)
}

// cheaper is rule 3.
func (s situation) cheaper() (plan.Plan, cluster.Basis, bool) {
	now := s.bucket.Plan
	if s.bucket.Goal.Target == 0 || !s.allUp || !s.watchedLongEnough() {
		return now, cluster.Basis{}, false
	}
	basis := s.with(func(m Measurement) float64 { return 1 - spareDowntime*(1-m.Low) })
	goal := basis.Over(s.bucket.Goal)
	pl, ok := s.best(goal)
	if !ok || s.misses(pl, goal) || pl.Overhead() > (1-clearSaving)*now.Overhead() {
		return now, cluster.Basis{}, false
	}
	before, after := s.roster.Survives(now), s.roster.Survives(pl)
	return pl, basis, min(after.ReadZones, 1) >= min(before.ReadZones, 1) && min(after.WriteZones, 1) >= min(before.WriteZones, 1)
}

func lowBound(m Measurement) float64  { return m.Low }
func highBound(m Measurement) float64 { return m.High }
func halfway(m Measurement) float64   { return (m.Low + m.Share) / 2 }
func estimate(m Measurement) float64  { return m.Share }

// with returns the basis with a figure of each measurement that has a history.
func (s situation) with(figure func(Measurement) float64) cluster.Basis {
	return s.basisFrom(figure, func(m Measurement, _ float64) bool { return m.Observed > 0 })
}

// revised returns the basis with a figure of each measurement that firmly contradicts it.
func (s situation) revised(figure func(Measurement) float64) cluster.Basis {
	return s.basisFrom(figure, func(m Measurement, planned float64) bool { return s.firm(m) && m.Contradicts(planned) })
}

func (s situation) basisFrom(figure func(Measurement) float64, counts func(m Measurement, planned float64) bool) cluster.Basis {
	basis, goal := s.bucket.Basis, s.bucket.PlannedGoal()
	if counts(s.node, goal.NodeAvailability()) {
		basis.P = min(max(figure(s.node), minPlannedP), maxPlannedP)
	}
	if counts(s.zone, goal.ZoneAvailability()) {
		basis.ZoneP = min(max(figure(s.zone), minPlannedP), maxPlannedP)
	}
	return basis
}

// firm reports whether a measurement has seen enough outages for its bounds to be trusted.
func (s situation) firm(m Measurement) bool {
	return m.Outages >= minOutages && s.watchedLongEnough()
}

// watchedLongEnough reports whether the nodes' history is, on average, as long as the hold.
func (s situation) watchedLongEnough() bool {
	return s.node.Observed/time.Duration(len(s.roster)) >= s.pace.Hold
}

// measuredWorse reports whether the nodes or the zones are surely worse than the plan was chosen for.
func (s situation) measuredWorse() bool {
	goal := s.bucket.PlannedGoal()
	return s.firm(s.node) && s.node.High < goal.NodeAvailability() || s.firm(s.zone) && s.zone.High < goal.ZoneAvailability()
}

func (s situation) misses(pl plan.Plan, goal plan.Goal) bool {
	return missesTarget(s.roster.Predict(pl, goal), goal)
}

func (s situation) best(goal plan.Goal) (plan.Plan, bool) {
	return s.choices.successor(s.roster, goal, s.bucket.Plan)
}

// successor returns the best plan for a goal that may replace another without an admin's word.
func (c *choices) successor(roster plan.Roster, goal plan.Goal, now plan.Plan) (plan.Plan, bool) {
	pl, err := c.nearest(roster, goal)
	if err == nil && pl.Threshold < now.Threshold && goal.Threshold == 0 {
		goal.Threshold = now.Threshold
		pl, err = c.nearest(roster, goal)
	}
	if err != nil {
		return now, false
	}
	if mayReplace(now, pl) {
		return pl, true
	}
	return c.runnerUp(roster, goal, now)
}

// mayReplace reports whether pl's threshold is no lower, and its reads survive the failure of a node
// if they do now. A low target would otherwise lead to a plan in which one lost disk loses objects.
func mayReplace(now, pl plan.Plan) bool {
	return pl.Scheme == now.Scheme && pl.Threshold >= now.Threshold && (pl.ReadsSurvive() > 0 || now.ReadsSurvive() == 0)
}

// runnerUp returns the first plan of the ranking that may replace another. The ranking gives each
// (m, n) its fewest replicas, which for a low target is one, so each is also tried with the present quorums.
func (c *choices) runnerUp(roster plan.Roster, goal plan.Goal, now plan.Plan) (plan.Plan, bool) {
	ranking, _ := c.rank(roster, goal, runnersUp) // a target out of reach has none
	for _, pl := range ranking {
		if mayReplace(now, pl) {
			return pl, true
		}
		if pl.Scheme == plan.Replicate || goal.Replicas != 0 {
			continue
		}
		pl.Replicas = min(now.Replicas, len(roster))
		pl.ReadQuorum = cmp.Or(goal.ReadQuorum, min(now.ReadQuorum, pl.Replicas-1))
		if pl.Validate(len(roster)) == nil && mayReplace(now, pl) && !missesTarget(roster.Predict(pl, goal), goal) {
			return pl, true
		}
	}
	return now, false
}

// nearest returns the best plan for a goal or, if its target is out of reach, the most
// available one. Only a last digit of that availability is not bought with more overhead.
func (c *choices) nearest(roster plan.Roster, goal plan.Goal) (plan.Plan, error) {
	pl, err := c.choose(roster, goal)
	unreachable, ok := errors.AsType[*plan.UnreachableError](err)
	if !ok {
		return pl, err
	}
	goal.Target = roundTarget(unreachable.Unavailability)
	round, err := c.choose(roster, goal)
	if err != nil {
		return round, err
	}
	const slack = 1.01 // so that rounding does not put the best plan out of its own reach
	goal.Target = max(1-slack*unreachable.Unavailability, goal.Target)
	if best, err := c.choose(roster, goal); err == nil && best.Overhead() <= round.Overhead() {
		return best, nil
	}
	return round, nil
}
