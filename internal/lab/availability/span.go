package availability

import (
	"cmp"
	"slices"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/model"
	"github.com/strew/strew/internal/model/cluster"
)

// WholeRoster returns the zone of each node, for patterns that span them all.
func WholeRoster(spec rig.Spec) (zoneOf []cluster.Zone) {
	for node := range spec.Nodes {
		zoneOf = append(zoneOf, spec.Zone(node))
	}
	return zoneOf
}

// Span returns the zone of each place that patterns span on a model cluster.
//
// In a large roster, the few nodes that fail at once almost never belong to one
// object, and no sample would see an outage. A pattern is then laid over each
// object's own nodes instead, and the others stay up. Each zone of the span stands
// for another real zone from one object to the next.
func Span(spec rig.Spec, series []Series) (zoneOf []cluster.Zone) {
	zones := max(len(spec.Zones), 1)
	for rank := range zones {
		places := 0
		for _, s := range series {
			places = max(places, mostInZone(rank, zones, s.Plan.N, s.ownReplicas(spec.Nodes)))
		}
		zoneOf = append(zoneOf, slices.Repeat([]cluster.Zone{spec.Zone(rank)}, places)...)
	}
	if own := len(zoneOf); spec.Nodes <= max(min(2*own, MaxWidth), own, 10) {
		return WholeRoster(spec)
	}
	return zoneOf
}

// ownReplicas returns how many replicas need a place in a span.
func (s Series) ownReplicas(nodes int) int {
	if pl := s.Plan; s.Op != Write && pl.Replicas == nodes && pl.ReadQuorum == 1 && pl.N > 0 {
		return 0 // any holder has the record
	}
	return s.Plan.Replicas
}

// mostInZone bounds an object's seats and replicas in the zone that has the most of
// them, at rank 0, or the next most. Both are dealt to the zones in rounds, and the
// zones that get extras in the two last rounds may be the same or not.
func mostInZone(rank, zones, seats, replicas int) int {
	most := seats/zones + replicas/zones
	if rank < seats%zones+replicas%zones {
		most++
	}
	if rank < min(seats%zones, replicas%zones) {
		most++
	}
	return most
}

// vacant is at a place for which a small zone has no node.
const vacant = -1

// span returns the nodes that the places stand for: the whole roster in its order,
// or else the object's own nodes and some others, shuffled within their zones.
func (m *Modelled) span(s Series, o *model.Object) []int {
	roster := len(m.Cluster.Nodes())
	others := m.Random.Perm(roster)
	if m.Layout.Width() == roster {
		slices.Sort(others)
		return others
	}
	own := slices.Concat(o.Holders, o.Replicas[:s.ownReplicas(roster)])
	candidates := slices.Concat(o.Holders, o.Replicas, others)

	// The largest zones of the span go to those in which the object has the most.
	places := m.Layout.zones()
	if places == nil {
		places = []Set{m.Layout.loose}
	}
	slices.SortStableFunc(places, func(a, b Set) int { return cmp.Compare(b.Len(), a.Len()) })
	zones := m.fullestFirst(own, others)

	span := make([]int, m.Layout.Width())
	for i, zone := range places {
		nodes := m.firstIn(zones[i], zone.Len(), candidates)
		m.Random.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
		for j, place := range slices.Collect(zone.All()) {
			span[place] = nodes[j]
		}
	}
	return span
}

// fullestFirst orders the zones of all nodes by how many of own they have.
func (m *Modelled) fullestFirst(own, all []int) (zones []cluster.Zone) {
	counts := map[cluster.Zone]int{}
	for _, node := range all {
		zone := m.Cluster.ZoneOf(node)
		if _, known := counts[zone]; !known {
			counts[zone] = 0
			zones = append(zones, zone)
		}
	}
	for _, node := range own {
		counts[m.Cluster.ZoneOf(node)]++
	}
	slices.SortStableFunc(zones, func(a, b cluster.Zone) int { return cmp.Compare(counts[b], counts[a]) })
	return zones
}

// firstIn returns the first count distinct candidates of a zone, and vacant for any that it lacks.
func (m *Modelled) firstIn(zone cluster.Zone, count int, candidates []int) (nodes []int) {
	for _, node := range candidates {
		if len(nodes) < count && m.Cluster.ZoneOf(node) == zone && !slices.Contains(nodes, node) {
			nodes = append(nodes, node)
		}
	}
	return append(nodes, slices.Repeat([]int{vacant}, count-len(nodes))...)
}
