package admin

import (
	"math"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/plan"
)

// typicalOutage is the least that a node's state is taken to persist. A history
// is worth one independent sample for each such stretch, so a few short outages
// do not pass for proof that there are no long ones.
const typicalOutage = 10 * time.Minute

// A Measurement is the availability that the other nodes have seen of a node,
// or of all nodes together.
type Measurement struct {
	Observed time.Duration // 0 if there is no history
	Outages  int

	// Share of the observed time that it was up, give or take Error, which comes
	// from looking only at intervals.
	Share, Error float64
	// Low and High bound, at 95%, the p that such a history stands for.
	Low, High float64
}

// Measured returns a node's measurement. It comes from the observers that missed
// least, since what another saw is not a fair sample of the time.
func (s *Status) Measured(node cluster.NodeName) (m Measurement) {
	var up, total time.Duration
	var samples int64
	for _, observer := range s.Nodes {
		u := observer.Report.Uptime[node]
		m.Observed = max(m.Observed, u.Up+u.Down)
	}
	for _, observer := range s.Nodes {
		if u := observer.Report.Uptime[node]; u.Up+u.Down >= m.Observed-m.Observed/50 {
			up, total, samples = up+u.Up, total+u.Up+u.Down, samples+u.Samples
			m.Outages = max(m.Outages, u.Outages)
		}
	}
	if total == 0 || samples == 0 {
		return Measurement{High: 1}
	}
	// Each outage may be misjudged by the longest gap between two samples, which
	// is one and a half times the mean.
	m.Share = float64(up) / float64(total)
	m.Error = min(1.5*float64(total)/float64(samples)*float64(m.Outages+1)/float64(m.Observed), 1)
	return m.bounded()
}

// MeasuredAll returns the measurement of the active nodes as one.
func (s *Status) MeasuredAll() (all Measurement) {
	for _, n := range s.Map.Active() {
		m := s.Measured(n.Name)
		all.Observed, all.Outages = all.Observed+m.Observed, all.Outages+m.Outages
		all.Share, all.Error = all.Share+m.Share*float64(m.Observed), all.Error+m.Error*float64(m.Observed)
	}
	if all.Observed == 0 {
		return Measurement{High: 1}
	}
	all.Share, all.Error = all.Share/float64(all.Observed), all.Error/float64(all.Observed)
	return all.bounded()
}

// bounded adds Wilson's interval.
func (m Measurement) bounded() Measurement {
	const z = 1.96
	outage := (1 - m.Share) * float64(m.Observed) / float64(max(m.Outages, 1))
	n := float64(m.Observed) / max(outage, float64(typicalOutage))
	centre := (m.Share + z*z/(2*n)) / (1 + z*z/n)
	spread := z / (1 + z*z/n) * math.Sqrt(m.Share*(1-m.Share)/n+z*z/(4*n*n))
	m.Low, m.High = max(centre-spread, 0), min(centre+spread, 1)
	return m
}

// Cautious returns the p to plan with in place of an assumed one. Bad news counts
// at once, and good news only as far as the history proves it.
func (m Measurement) Cautious(assumed float64) float64 {
	const least = 1e-3
	if m.Observed > 0 && m.Share < assumed {
		return max(m.Share, least)
	}
	return max(assumed, m.Low)
}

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

// Advise judges a bucket's plan.
func (s *Status) Advise(b cluster.Bucket) Advice {
	goal, nodes := b.Goal, len(s.Map.Active())
	a := Advice{P: goal.NodeAvailability()}
	if m := s.MeasuredAll(); m.High < a.P || m.Low > a.P {
		a.P, a.Measured = m.Cautious(a.P), true
	}
	goal.P = a.P
	a.Now = plan.Predict(b.Plan, nodes, a.P, goal.ReadShare())
	a.MissesTarget = goal.Target > 0 && a.Now.Unavailability > (1-goal.Target)*(1+1e-9)
	if better, err := plan.Choose(nodes, goal); err == nil && better != b.Plan {
		a.Better, a.Then = &better, plan.Predict(better, nodes, a.P, goal.ReadShare())
	}
	return a
}
