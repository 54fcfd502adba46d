package outage

import "github.com/strew/strew/plan"

// minFitOutages is the fewest outages whose downtime is taken at its word. With
// exponential lengths, that of ten is within a factor of two in about 86% of histories.
const minFitOutages = 10

// Fit returns the goal with the p, and on a roster with zones the zone-p, that best predict
// the time to come. A figure that rests on few outages is the [Measurement.Cautious] one.
func (e Estimate) Fit(assumed plan.Goal, roster plan.Roster) plan.Goal {
	fitted := assumed
	fitted.P = e.Node.likeliest(assumed.NodeAvailability())
	switch {
	case roster.Zones() == 0:
	case e.Zone.Observed == 0:
		fitted.ZoneP = 1 // every outage has been counted as a node's
	default:
		fitted.ZoneP = e.Zone.likeliest(assumed.ZoneAvailability())
	}
	return fitted
}

func (m Measurement) likeliest(assumed float64) float64 {
	if m.Outages < minFitOutages || m.Share == 1 {
		return m.Cautious(assumed)
	}
	return max(m.Share, minP)
}
