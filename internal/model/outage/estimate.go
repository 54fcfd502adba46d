package outage

import (
	"slices"

	"github.com/strew/strew/internal/model/cluster"
)

// An Estimate is the planner's model, fitted to a history: a zone is up with one probability, and while
// it is, each of its nodes is up with another.
type Estimate struct {
	// Zone is the zones as one. It has no history unless some zone of two or more nodes was seen from outside.
	Zone Measurement
	// Node is the nodes as one, while their zones were up. If Zone has no history, no outage could be told
	// to be a zone's, and all count here.
	Node Measurement
}

// Measure fits the model to what was seen of the nodes, of which it uses the names and zones.
//
// An observer is down whenever its zone is, so each zone is judged by the observer outside it that has
// watched it longest. A zone of one node cannot be told from its node. It is taken to fail as the other
// zones do, and the rest of its downtime is the node's, so the product of the two stays what was seen.
func Measure(views []View, nodes []cluster.Node) Estimate {
	var zones []*zoneRecord
	for _, members := range byZone(nodes) {
		if h := bestView(views, members); h != nil {
			zones = append(zones, judge(h, members))
		}
	}
	e := Estimate{Zone: poolZones(zones)}
	var own pool
	for _, z := range zones {
		zoneDown := max(z.down, 0)
		if !z.judged && e.Zone.Observed > 0 {
			zoneDown = 1 - e.Zone.Share
		}
		for _, node := range z.members {
			watched := float64(z.history.watched(node))
			if watched == 0 || zoneDown == 1 {
				continue
			}
			// The share may be negative, for a node that did better than its zone should. The pool evens that out.
			share := (z.history.downShare(node) - zoneDown) / (1 - zoneDown)
			own.add(watched*(1-zoneDown), share, max(z.history.Nodes[node].Outages-z.outages, 0))
		}
	}
	e.Node = own.measurement()
	return e
}

// byZone groups the nodes' names. A node without a zone is a group of its own.
func byZone(nodes []cluster.Node) (groups [][]cluster.NodeName) {
	index := map[cluster.Zone]int{}
	for _, n := range nodes {
		if _, seen := index[n.Zone]; !seen || n.Zone == "" {
			index[n.Zone] = len(groups)
			groups = append(groups, nil)
		}
		groups[index[n.Zone]] = append(groups[index[n.Zone]], n.Name)
	}
	return groups
}

// bestView returns the history from outside a zone that has the most time of its members, or nil.
func bestView(views []View, members []cluster.NodeName) (best *History) {
	var most float64
	for _, v := range views {
		if slices.Contains(members, v.Observer) {
			continue
		}
		var watched float64
		for _, node := range members {
			watched += float64(v.History.watched(node))
		}
		if watched > most {
			best, most = v.History, watched
		}
	}
	return best
}

// poolZones returns the measurement of the judged zones as one. What was counted is the time in which a
// zone's nodes were all down, for either reason. So the bounds are found for that, and carried over.
func poolZones(zones []*zoneRecord) Measurement {
	var zone pool
	var allDown, slope, episodes float64
	for _, z := range zones {
		if z.judged {
			zone.add(z.observed, z.down, z.outages)
			allDown += z.observed * z.allDown
			slope += z.observed * z.slope
			episodes += float64(z.outages) + z.coincidences
		}
	}
	m := zone.measurement()
	if m.Observed == 0 {
		return m
	}
	slope /= zone.observed
	anyUp := 1 - allDown/zone.observed
	low, high := bounds(anyUp, zone.observed, episodes)
	m.Low = max(m.Share-(anyUp-low)/slope, 0)
	m.High = min(m.Share+(high-anyUp)/slope, 1)
	return m
}
