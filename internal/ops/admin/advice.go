package admin

import (
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/plan"
)

// Advice is how a bucket's plan suits the cluster as it is now.
type Advice struct {
	// P is the bucket's own, unless Measured says that the history contradicts that.
	P        float64
	Measured bool

	Now          plan.Prediction
	MissesTarget bool
	// Better is the plan that the bucket's goal would get now, if that is another.
	// It is nil too if the target is out of reach.
	Better *plan.Plan
	Then   plan.Prediction
}

// roundingTolerance keeps a plan that just meets its target from missing it by rounding.
const roundingTolerance = 1e-9

// Advise judges a bucket's plan.
func (s *Status) Advise(b cluster.Bucket) Advice {
	goal := b.Goal
	roster := s.Map.Roster()
	a := Advice{P: goal.NodeAvailability()}
	if m := s.MeasuredAll(); m.High < a.P || m.Low > a.P {
		a.P = m.Cautious(a.P)
		a.Measured = true
	}
	goal.P = a.P
	a.Now = roster.Predict(b.Plan, goal)
	a.MissesTarget = goal.Target > 0 && a.Now.Unavailability > (1-goal.Target)*(1+roundingTolerance)
	if better, err := roster.Choose(goal); err == nil && better != b.Plan {
		a.Better = &better
		a.Then = roster.Predict(better, goal)
	}
	return a
}
