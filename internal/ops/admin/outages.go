package admin

import (
	"slices"
	"time"

	"github.com/strew/strew/internal/model/outage"
	"github.com/strew/strew/plan"
)

// views returns the histories of outages that the nodes have reported.
func (s *Status) views() (views []outage.View) {
	for _, n := range s.Nodes {
		if n.Report.Outages != nil {
			views = append(views, outage.View{Observer: n.Name, History: n.Report.Outages})
		}
	}
	return views
}

// maxQuiet is how long nodes are named after they last went down together. By then the cause may have been ended.
const maxQuiet = 180 * 24 * time.Hour

// FailTogether returns the groups of active nodes that fail together, although they are not in one zone.
func (s *Status) FailTogether() []outage.Group {
	groups := outage.Together(s.views(), s.Map.Active())
	return slices.DeleteFunc(groups, func(g outage.Group) bool { return g.Quiet > maxQuiet })
}

// A Fit is what the nodes' histories say of the p and zone-p of a goal.
type Fit struct {
	outage.Estimate
	// withZones says that Node includes the outages of zones, which could not be told apart.
	withZones bool
}

// Fit returns what has been measured of the active nodes and their zones.
func (s *Status) Fit() Fit {
	all := s.MeasuredAll()
	zones := s.Map.Roster().Zones()
	if zones <= 1 { // no node sees an outage of the only zone
		return Fit{Estimate: outage.Estimate{Node: all, Zone: Measurement{High: 1}}}
	}
	e := outage.Measure(s.views(), s.Map.Active())
	if e.Node.Observed < all.Observed/2 {
		// The nodes have kept uptime for much longer than outages, as after an upgrade. Its
		// bad news must not be lost, so it stands, even if that counts some outages of zones twice.
		return Fit{Estimate: outage.Estimate{Node: all, Zone: e.Zone}}
	}
	return Fit{Estimate: e, withZones: e.Zone.Observed == 0}
}

// own returns the measurement of the nodes while their zones are up, if zones are up with probability zoneP.
// The lower bound stays as measured: zoneP is only assumed, and the zones may never have been down.
func (f Fit) own(zoneP float64) Measurement {
	m := f.Node
	if f.withZones && m.Observed > 0 {
		m.Share, m.High = min(m.Share/zoneP, 1), min(m.High/zoneP, 1)
	}
	return m
}

// Cautious returns the goal with the p and zone-p that the measurements justify.
func (f Fit) Cautious(goal plan.Goal) plan.Goal {
	if zoneP := f.Zone.Cautious(goal.ZoneAvailability()); zoneP != goal.ZoneAvailability() {
		goal.ZoneP = zoneP
	}
	goal.P = f.own(goal.ZoneAvailability()).Cautious(goal.NodeAvailability())
	return goal
}
