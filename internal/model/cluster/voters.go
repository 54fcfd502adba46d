package cluster

import (
	"cmp"
	"slices"
)

// Voters returns the nodes that replicate the map with raft. Every node must arrive at the
// same, so the rule is part of the map's format.
//
// In format 1 they are the first active nodes. From format 2 on they are taken in rounds
// over the zones, and are as many as keep a majority without any one zone. If no number
// does, or there are no zones, they are as many as there may be.
func (m *Map) Voters() []Node {
	candidates := m.Active()
	most := min(len(candidates), MaxVoters)
	if m.Format < Format2 {
		return candidates[:most]
	}
	candidates = inZoneRounds(candidates)
	for count := most; count > 0; count-- {
		if keepMajorityWithoutAnyZone(candidates[:count]) {
			return candidates[:count]
		}
	}
	return candidates[:most]
}

// inZoneRounds orders nodes as the first of each zone, then the second of each, and so on.
// Each round keeps the given order.
func inZoneRounds(nodes []Node) []Node {
	round := make(map[NodeName]int, len(nodes))
	seen := map[Zone]int{}
	for _, n := range nodes {
		if n.Zone != "" {
			round[n.Name] = seen[n.Zone]
			seen[n.Zone]++
		}
	}
	return slices.SortedStableFunc(slices.Values(nodes), func(a, b Node) int { return cmp.Compare(round[a.Name], round[b.Name]) })
}

func keepMajorityWithoutAnyZone(voters []Node) bool {
	largest := 1 // a node without a zone is one of its own
	inZone := map[Zone]int{}
	for _, n := range voters {
		if n.Zone != "" {
			inZone[n.Zone]++
			largest = max(largest, inZone[n.Zone])
		}
	}
	return 2*(len(voters)-largest) > len(voters)
}
