package cluster

import (
	"cmp"
	"math"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/strew/strew/internal/base/prob"
)

// A Ranking is the active nodes in the order in which one partition or one
// version prefers them. A node's score does not depend on the other nodes, so a
// change of the roster moves little more than it must.
type Ranking []*Node

// Rank orders the active nodes as holders for the n seats of the version with
// this seed. It is Pareto sampling (Rosén, 1997): each node is among the first
// n with a probability close to its share of the capacity.
func (m *Map) Rank(seed []byte, n int) Ranking {
	active := m.Active()
	capacities := make([]int64, len(active))
	for i := range active {
		capacities[i] = active[i].Capacity
	}
	share := prob.Shares(capacities, n)
	return rank(active, func(node *Node) float64 {
		// u is uniform, and strictly between 0 and 1. It has as many bits as fit a float64 exactly.
		const bits = 52
		u := (float64(nodeHash(seed, node.Name)>>(64-bits)) + 0.5) / (1 << bits)
		p := share(node.Capacity)
		return u / (1 - u) * (1 - p) / p
	})
}

// Next returns the node that should join those already taken: of the eligible
// ones in the least used zones, the best ranked. A nil eligible allows all.
func (r Ranking) Next(taken []NodeName, eligible func(NodeName) bool) (NodeName, bool) {
	used := r.zonesOf(taken)
	var best NodeName
	fewest := math.MaxInt // the nodes already taken in best's zone
	for _, n := range r {
		if used[n.Zone] >= fewest || slices.Contains(taken, n.Name) {
			continue
		}
		if eligible != nil && !eligible(n.Name) {
			continue
		}
		best = n.Name
		fewest = used[n.Zone]
		if fewest == 0 {
			break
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
	inFullestZone := func(nodes []NodeName) (n int) {
		for _, count := range r.zonesOf(nodes) {
			n = max(n, count)
		}
		return n
	}
	actual := inFullestZone(nodes)
	return actual > 1 && actual > inFullestZone(r.First(len(nodes)))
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
func (m *Map) MaxInOneZone(n int) int {
	maxCount := 0
	active := m.Active()
	tried := map[Zone]bool{}
	for _, worst := range active {
		if worst.Zone == "" || tried[worst.Zone] {
			continue
		}
		tried[worst.Zone] = true
		// The worst case is the ranking that puts all of this zone's nodes first.
		ranking := rank(active, func(node *Node) int {
			if node.Zone == worst.Zone {
				return 0
			}
			return 1
		})
		maxCount = max(maxCount, ranking.zonesOf(ranking.First(n))[worst.Zone])
	}
	return max(maxCount, min(n, 1))
}

// nodeHash is a node's pseudo-random score for one partition or one version.
func nodeHash(seed []byte, node NodeName) uint64 {
	return xxh3.Hash(append(append(make([]byte, 0, 96), seed...), node...))
}

// rank sorts nodes by ascending key, and then by name.
func rank[Key cmp.Ordered](nodes []Node, key func(*Node) Key) Ranking {
	type keyed struct {
		*Node
		key Key
	}
	all := make([]keyed, len(nodes))
	for i := range nodes {
		all[i] = keyed{&nodes[i], key(&nodes[i])}
	}
	slices.SortFunc(all, func(x, y keyed) int { return cmp.Or(cmp.Compare(x.key, y.key), cmp.Compare(x.Name, y.Name)) })
	ranking := make(Ranking, len(all))
	for i, k := range all {
		ranking[i] = k.Node
	}
	return ranking
}
