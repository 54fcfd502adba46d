package admin

import (
	"math"
	"time"

	"github.com/strew/strew/internal/model/cluster"
)

// typicalOutage is the least that a node's state is taken to persist. A history
// is worth one independent sample for each such stretch, so a few short outages
// do not pass for proof that there are no long ones.
const typicalOutage = 10 * time.Minute

const (
	// An observer counts if it has missed at most 1/maxMissedDivisor, or 2%, of the
	// longest history of a node.
	maxMissedDivisor = 50
	// longestGap is the longest time between two samples, as a multiple of the mean.
	longestGap = 1.5
)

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
		if u := observer.Report.Uptime[node]; u.Up+u.Down >= m.Observed-m.Observed/maxMissedDivisor {
			up += u.Up
			total += u.Up + u.Down
			samples += u.Samples
			m.Outages = max(m.Outages, u.Outages)
		}
	}
	if total == 0 || samples == 0 {
		return Measurement{High: 1}
	}
	m.Share = float64(up) / float64(total)
	// Each outage may be misjudged by the longest gap between two samples.
	m.Error = min(longestGap*float64(total)/float64(samples)*float64(m.Outages+1)/float64(m.Observed), 1)
	return m.withInterval()
}

// MeasuredAll returns the measurement of the active nodes as one.
func (s *Status) MeasuredAll() (all Measurement) {
	for _, n := range s.Map.Active() {
		m := s.Measured(n.Name)
		all.Observed += m.Observed
		all.Outages += m.Outages
		all.Share += m.Share * float64(m.Observed)
		all.Error += m.Error * float64(m.Observed)
	}
	if all.Observed == 0 {
		return Measurement{High: 1}
	}
	all.Share /= float64(all.Observed)
	all.Error /= float64(all.Observed)
	return all.withInterval()
}

// withInterval sets Low and High to Wilson's score interval.
func (m Measurement) withInterval() Measurement {
	const z = 1.96 // the normal quantile for 95%
	meanOutage := (1 - m.Share) * float64(m.Observed) / float64(max(m.Outages, 1))
	n := float64(m.Observed) / max(meanOutage, float64(typicalOutage)) // independent samples
	centre := (m.Share + z*z/(2*n)) / (1 + z*z/n)
	spread := z / (1 + z*z/n) * math.Sqrt(m.Share*(1-m.Share)/n+z*z/(4*n*n))
	m.Low, m.High = max(centre-spread, 0), min(centre+spread, 1)
	return m
}

// Cautious returns the p to plan with in place of an assumed one. Bad news counts
// at once, and good news only as far as the history proves it.
func (m Measurement) Cautious(assumed float64) float64 {
	const minP = 1e-3 // for a node that was never seen up
	if m.Observed > 0 && m.Share < assumed {
		return max(m.Share, minP)
	}
	return max(assumed, m.Low)
}
