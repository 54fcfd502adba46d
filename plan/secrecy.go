package plan

import "github.com/strew/strew/repair"

// Secrecy says how many zones a thief needs to read data, and what it would
// cost to make that more. It is all 0 without zones.
type Secrecy struct {
	// Zones is the fewest zones that can hold τ seats of one healthy object.
	// Under Replicate it is 1.
	Zones     int
	Subshares int // of one secret, on all its seats

	// Threshold is the least τ that takes more zones. If no design for these
	// seats has one, it is 0 and so are the fields below.
	Threshold       int
	RaisedZones     int // Zones with that threshold
	RaisedSubshares int // Subshares with it
	// Raised is the prediction for the same plan with that threshold.
	Raised Prediction
	// LosesFallback means that the plan has a fallback, and with that threshold has none.
	LosesFallback bool
}

// Secrecy returns the plan's secrecy against the theft of whole zones.
func (r Roster) Secrecy(pl Plan, goal Goal) Secrecy {
	if !r.namesZones() {
		return Secrecy{}
	}
	return r.fleet(goal).model().secrecy(pl, goal.ReadShare())
}

func (z *zonedNodes) secrecy(pl Plan, reads float64) Secrecy {
	s := Secrecy{Zones: z.toHold(pl.Threshold, pl.N), Subshares: pl.subshares()}
	raised := pl
	raised.Threshold = z.saferThreshold(pl)
	if raised.Threshold == 0 {
		return s
	}
	sharing, err := repair.Choose(pl.N, raised.Threshold, z.leastP())
	if err != nil {
		return s
	}
	raised.Design = sharing.Spec()
	s.Threshold = raised.Threshold
	s.RaisedZones = z.toHold(raised.Threshold, pl.N)
	s.RaisedSubshares = raised.subshares()
	s.Raised = z.predict(raised, reads)
	s.LosesFallback = z.fallsBack && z.fallback(pl) != 0 && z.fallback(raised) == 0
	return s
}

// saferThreshold returns the least τ that takes more zones than the plan's and
// that some design has, or 0.
func (l layout) saferThreshold(pl Plan) int {
	held := 0
	for _, seats := range l.fullest(pl.N)[:l.toHold(pl.Threshold, pl.N)] {
		held += seats
	}
	for threshold := held + 1; threshold <= pl.N; threshold++ {
		if repair.Fits(pl.N, threshold) {
			return threshold
		}
	}
	return 0
}
