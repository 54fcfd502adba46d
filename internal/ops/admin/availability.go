package admin

import (
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/outage"
)

const (
	// An observer counts if it has missed at most 1/maxMissedDivisor, or 2%, of the
	// longest history of a node.
	maxMissedDivisor = 50
	// longestGap is the longest time between two samples, as a multiple of the mean.
	longestGap = 1.5
)

// A Measurement is the availability that the other nodes have seen of a node,
// or of all nodes together.
type Measurement = outage.Measurement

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
	return m.WithBounds()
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
	return all.WithBounds()
}
