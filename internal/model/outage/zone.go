package outage

import (
	"slices"
	"time"

	"github.com/strew/strew/internal/model/cluster"
)

const (
	// A node helps to judge its zone if it has missed at most 1/maxMissedDivisor, or 2%, of the zone's history.
	maxMissedDivisor = 50
	// minSlope is the least share of a zone's uptime in which two of its nodes must be up. With
	// less, as when one of two is down for good, its outages cannot be told from a node's.
	minSlope = 0.25
	// bisections find a share to the precision of a float.
	bisections = 60
)

// A zoneRecord is what one history says of one zone.
type zoneRecord struct {
	history *History
	members []cluster.NodeName

	judged   bool    // whether the fields below are known
	observed float64 // in nanoseconds
	outages  int
	allDown  float64 // the share of the time in which its nodes were all down
	// down is the share in which the zone itself was. It is negative if the nodes were all down for less
	// time than chance would have it. To round that up to 0 for each zone would bias their mean.
	down         float64
	slope        float64 // of allDown as a function of down
	coincidences float64 // how often its nodes should have been all down by chance
}

// judge separates a zone's outages from its nodes' own. If the zone is down for a share u of the time and
// node i for a share dᵢ, the node's own share is qᵢ = (dᵢ − u)/(1 − u), and all are down for u + (1 − u)·Πqᵢ.
// That rises with u, so one u gives what was seen.
func judge(h *History, members []cluster.NodeName) *zoneRecord {
	unjudged := &zoneRecord{history: h, members: members}
	nodes, span := longestWatched(h, members)
	if span == 0 {
		return unjudged
	}
	z := &zoneRecord{history: h, members: members, judged: true, observed: float64(span)}
	var allDown time.Duration
	for set, down := range h.Down {
		if set.hasAll(nodes) {
			allDown += down
		}
	}
	z.allDown = min(float64(allDown)/z.observed, 1)
	for set, count := range h.Joint {
		if set.hasAll(nodes) {
			z.outages += count.Times
		}
	}
	if z.allDown == 1 {
		return unjudged
	}

	ownShares := func(u float64) (q []float64) {
		for _, node := range nodes {
			q = append(q, max(h.downShare(node)-u, 0)/(1-u))
		}
		return q
	}
	low, high := -1.0, z.allDown
	for range bisections {
		if u := (low + high) / 2; u+(1-u)*product(ownShares(u)) > z.allDown {
			high = u
		} else {
			low = u
		}
	}
	z.down = high

	q := ownShares(z.down)
	z.slope = 1 - product(q)
	for i, node := range nodes {
		othersDown := product(q[:i]) * product(q[i+1:])
		z.slope -= (1 - q[i]) * othersDown
		z.coincidences += float64(max(h.Nodes[node].Outages-z.outages, 0)) * othersDown
	}
	if z.slope < minSlope {
		return unjudged
	}
	return z
}

// longestWatched returns the longest time for which two of the members were watched, and all that were
// watched for about as long. A node that joined later says nothing of the zone's earlier outages.
func longestWatched(h *History, members []cluster.NodeName) (nodes []cluster.NodeName, span time.Duration) {
	if len(members) < 2 {
		return nil, 0
	}
	var times []time.Duration
	for _, node := range members {
		times = append(times, h.watched(node))
	}
	slices.Sort(times)
	span = times[len(times)-2]
	for _, node := range members {
		if h.watched(node) >= span-span/maxMissedDivisor {
			nodes = append(nodes, node)
		}
	}
	return nodes, span
}

func product(factors []float64) float64 {
	p := 1.0
	for _, f := range factors {
		p *= f
	}
	return p
}
