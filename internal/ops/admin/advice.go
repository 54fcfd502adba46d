package admin

import (
	"errors"
	"math"

	"github.com/strew/strew/internal/base/prob"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/plan"
)

// Advice is how a bucket's plan suits the cluster as it is now.
type Advice struct {
	// P is what the plan was chosen for, unless Measured says that the history contradicts that.
	P        float64
	Measured bool
	// ZoneP is 0 unless the history contradicts the bucket's own.
	ZoneP float64

	Now          plan.Prediction
	MissesTarget bool
	// Better is the plan that the bucket's goal would get now, if that is another.
	// It is nil too if the target is out of reach, unless LowerTarget is set.
	Better *plan.Plan
	Then   plan.Prediction
	// LowerTarget is not 0 if zones put the bucket's target out of reach, and a plan that
	// is more available than the bucket's reaches this one. That plan is Better.
	LowerTarget float64

	goal plan.Goal // the bucket's, with what was measured
}

// roundingTolerance keeps a plan that just meets its target from missing it by rounding.
const roundingTolerance = 1e-9

// Judge predicts what a bucket's plan gets. It looks for no better plan, which costs far more.
func (s *Status) Judge(b cluster.Bucket) Advice {
	goal := b.PlannedGoal()
	a := Advice{P: goal.NodeAvailability()}
	fit := s.Fit()
	if fit.Zone.Contradicts(goal.ZoneAvailability()) {
		a.ZoneP = fit.Zone.Cautious(goal.ZoneAvailability())
		goal.ZoneP = a.ZoneP
	}
	if m := fit.own(goal.ZoneAvailability()); m.Contradicts(a.P) {
		a.P = m.Cautious(a.P)
		a.Measured = true
	}
	goal.P = a.P
	a.goal = goal
	a.Now = s.Map.Roster().Predict(b.Plan, goal)
	a.MissesTarget = missesTarget(a.Now, goal)
	return a
}

func missesTarget(p plan.Prediction, goal plan.Goal) bool {
	return goal.Target > 0 && p.Unavailability > (1-goal.Target)*(1+roundingTolerance)
}

// Advise judges a bucket's plan, and looks for a better one.
func (s *Status) Advise(b cluster.Bucket) Advice {
	a, roster := s.Judge(b), s.Map.Roster()
	goal := a.goal
	better, err := s.choices.choose(roster, goal)
	if unreachable, ok := errors.AsType[*plan.UnreachableError](err); ok && roster.Zones() > 0 {
		goal.Target = roundTarget(unreachable.Unavailability)
		if goal.Target > 0 && a.Now.Unavailability > 1-goal.Target {
			better, err = s.choices.choose(roster, goal)
		}
	}
	if err != nil || better == b.Plan {
		return a
	}
	then := roster.Predict(better, goal)
	if roster.Zones() > 0 && !gains(b.Plan, better, a.Now, then) {
		return a
	}
	a.Better, a.Then = &better, then
	if goal.Target != b.Goal.Target {
		a.LowerTarget = goal.Target
	}
	return a
}

// gains reports whether a change of plan is good for anything. The planner picks the seats
// before the quorums. Where a zone's failure outweighs all else, its choice may gain nothing
// on the stored plan, and is not worth a migration.
func gains(from, to plan.Plan, before, after plan.Prediction) bool {
	return prob.Less(after.Unavailability, before.Unavailability) || to.Overhead() < from.Overhead()
}

// roundTarget returns the highest target that an unavailability u meets with one digit
// after its nines, like 0.9997. A longer one would buy its last digits with much overhead.
func roundTarget(u float64) float64 {
	scale := math.Pow(10, -math.Floor(math.Log10(u)))
	return (scale - math.Ceil(u*scale)) / scale
}
