package outage

import (
	"math"
	"time"
)

// typicalOutage is the least that a node's state is taken to persist. A history
// is worth at most one independent sample for each such stretch, so a few short
// outages do not pass for proof that there are no long ones.
const typicalOutage = 10 * time.Minute

// minP is the p of what was never seen up.
const minP = 1e-3

// A Measurement is the availability that was seen of a node or a zone, or of several as one.
type Measurement struct {
	Observed time.Duration // summed over them; 0 if there is no history
	Outages  int

	// Share of the observed time that it was up, give or take Error, which comes
	// from looking only at intervals. Error is 0 where it is not known.
	Share, Error float64
	// Low and High bound, at 95%, the p that such a history stands for.
	Low, High float64
}

// WithBounds sets Low and High from the other fields.
func (m Measurement) WithBounds() Measurement {
	m.Low, m.High = bounds(m.Share, float64(m.Observed), float64(m.Outages))
	return m
}

// bounds returns Wilson's score interval for a share of the observed nanoseconds. It counts outages and not
// samples. Outages vary in length as well as in number, which doubles the variance if their lengths are
// exponential. So one independent sample takes twice the mean outage.
func bounds(share, observed, outages float64) (low, high float64) {
	const z = 1.96 // the normal quantile for 95%
	if observed <= 0 {
		return 0, 1
	}
	meanOutage := (1 - share) * observed / max(outages, 1)
	n := observed / max(2*meanOutage, float64(typicalOutage))
	centre := (share + z*z/(2*n)) / (1 + z*z/n)
	spread := z / (1 + z*z/n) * math.Sqrt(share*(1-share)/n+z*z/(4*n*n))
	return max(centre-spread, 0), min(centre+spread, 1)
}

// Contradicts reports whether an assumed p is outside the bounds.
func (m Measurement) Contradicts(assumed float64) bool {
	return m.Observed > 0 && (m.High < assumed || m.Low > assumed)
}

// Cautious returns the p to plan with in place of an assumed one. Bad news counts
// at once, and good news only as far as the history proves it.
func (m Measurement) Cautious(assumed float64) float64 {
	if m.Observed > 0 && m.Share < assumed {
		return max(m.Share, minP)
	}
	return max(assumed, m.Low)
}

// A pool sums measurements. Its times are floats, as years of many nodes overflow a Duration.
type pool struct {
	observed, down float64 // in nanoseconds
	outages        int
}

func (p *pool) add(observed, downShare float64, outages int) {
	p.observed += observed
	p.down += observed * downShare
	p.outages += outages
}

func (p *pool) measurement() Measurement {
	const maxObserved = 290 * 365 * 24 * time.Hour // about the longest Duration
	if p.observed <= 0 {
		return Measurement{High: 1}
	}
	m := Measurement{
		Observed: time.Duration(min(p.observed, float64(maxObserved))),
		Outages:  p.outages,
		Share:    min(max(1-p.down/p.observed, 0), 1),
	}
	m.Low, m.High = bounds(m.Share, p.observed, float64(p.outages))
	return m
}
