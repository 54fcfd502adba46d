package cluster

import (
	"math"
	"slices"
)

// A Ranking is the active nodes in the order in which one partition or one
// version prefers them. A node's lot does not depend on the other nodes, so a
// change of the roster moves little more than it must.
type Ranking []*Node

// Rank orders the active nodes as holders for the n seats of the version with
// this seed. It is Pareto sampling (Rosén, 1997): each node is among the first
// n with a probability close to its share of the capacity.
func (m *Map) Rank(seed []byte, n int) Ranking {
	active := m.Active()
	share := shares(active, n)
	return rank(active, func(node *Node) float64 {
		u := (float64(nodeHash(seed, node.Name)>>12) + 0.5) / (1 << 52)
		// A node that is owed a seat of everything still needs a place in the order.
		p := min(share(node), 1-1e-9)
		return u / (1 - u) * (1 - p) / p
	})
}

// shares returns each node's probability of holding one of n seats: in
// proportion to its capacity, but never above 1.
func shares(nodes []Node, n int) func(*Node) float64 {
	var sum, stated float64
	for _, node := range nodes {
		if node.Capacity > 0 {
			sum, stated = sum+float64(node.Capacity), stated+1
		}
	}
	weight := func(node *Node) float64 {
		if node.Capacity > 0 {
			return float64(node.Capacity)
		}
		return max(sum, 1) / max(stated, 1)
	}
	// Each round gives the nodes that were over 1 a whole seat, and shares out the rest.
	scale := 0.0
	for range nodes {
		seats, rest := float64(n), 0.0
		for i := range nodes {
			if w := weight(&nodes[i]); w*scale >= 1 {
				seats--
			} else {
				rest += w
			}
		}
		if rest == 0 || seats/rest <= scale {
			break
		}
		scale = seats / rest
	}
	return func(node *Node) float64 { return weight(node) * scale }
}

// Next returns the node that should join those already taken: of the eligible
// ones in the least used zones, the best ranked. A nil eligible allows all.
func (r Ranking) Next(taken []NodeName, eligible func(NodeName) bool) (NodeName, bool) {
	used := r.zonesOf(taken)
	best, least := NodeName(""), math.MaxInt
	for _, n := range r {
		if used[n.Zone] < least && !slices.Contains(taken, n.Name) && (eligible == nil || eligible(n.Name)) {
			if best, least = n.Name, used[n.Zone]; least == 0 {
				break
			}
		}
	}
	return best, best != ""
}

// First returns the n nodes that the ranking wants, when all are up.
func (r Ranking) First(n int) (nodes []NodeName) {
	for range min(n, len(r)) {
		next, _ := r.Next(nodes, nil)
		nodes = append(nodes, next)
	}
	return nodes
}

// Crowded reports whether some zone has more of the nodes than it need have.
func (r Ranking) Crowded(nodes []NodeName) bool {
	most := func(nodes []NodeName) (most int) {
		for _, count := range r.zonesOf(nodes) {
			most = max(most, count)
		}
		return most
	}
	crowd := most(nodes)
	return crowd > 1 && crowd > most(r.First(len(nodes)))
}

func (r Ranking) zonesOf(nodes []NodeName) (used map[Zone]int) {
	for _, n := range r {
		if n.Zone != "" && slices.Contains(nodes, n.Name) {
			if used == nil {
				used = map[Zone]int{}
			}
			used[n.Zone]++
		}
	}
	return used
}

// MaxInOneZone returns how many of n seats or replicas can lie in one zone.
func (m *Map) MaxInOneZone(n int) (most int) {
	active := m.Active()
	tried := map[Zone]bool{}
	for _, worst := range active {
		if worst.Zone == "" || tried[worst.Zone] {
			continue
		}
		tried[worst.Zone] = true
		ranking := rank(active, func(node *Node) int {
			if node.Zone == worst.Zone {
				return 0
			}
			return 1
		})
		most = max(most, ranking.zonesOf(ranking.First(n))[worst.Zone])
	}
	return max(most, min(n, 1))
}
