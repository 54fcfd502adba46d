package outage

import (
	"math"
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
	zone := poolZones(zones)
	return Estimate{Zone: zone, Node: poolNodes(zones, zone)}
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

// poolNodes returns the measurement of the nodes as one, while their zones were up.
func poolNodes(zones []*zoneRecord, zone Measurement) Measurement {
	var own, mixed pool // of the nodes in judged zones, and of the others with their zones' outages
	for _, z := range zones {
		for _, node := range z.members {
			watched, outages := float64(z.history.watched(node)), z.history.Nodes[node].Outages
			if watched == 0 {
				continue
			}
			if down := z.history.downShare(node); z.judged {
				zoneDown := max(z.down, 0)
				own.add(watched*(1-zoneDown), max(down-zoneDown, 0)/(1-zoneDown), max(outages-z.outages, 0))
			} else {
				mixed.add(watched, down, outages)
			}
		}
	}
	a, b := own.measurement(), mixed.measurement()
	if own.observed == 0 {
		return b
	}

	// The others' p is b/zone. Its error comes from both, and independent errors add as squares.
	all := pool{observed: own.observed + mixed.observed*zone.Share, outages: own.outages + mixed.outages}
	all.down = own.down + mixed.observed*(zone.Share-b.Share)
	m := all.measurement()
	weightA, weightB := own.observed/all.observed, mixed.observed/all.observed
	m.Low = max(m.Share-math.Hypot(weightA*(a.Share-a.Low), weightB*math.Hypot(b.Share-b.Low, zone.High-zone.Share)), 0)
	m.High = min(m.Share+math.Hypot(weightA*(a.High-a.Share), weightB*math.Hypot(b.High-b.Share, zone.Share-zone.Low)), 1)
	return m
}
