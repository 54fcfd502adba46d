package cluster

import "slices"

// A Spread chooses the holders of one version so that no zone is crowded.
type Spread struct {
	ranking Ranking
	perZone int // the seats in the fullest zone when all nodes are up
}

// Spread returns the rule for n seats under this ranking.
func (r Ranking) Spread(n int) Spread {
	s := Spread{ranking: r, perZone: 1}
	for _, count := range r.zonesOf(r.First(n)) {
		s.perZone = max(s.perZone, count)
	}
	return s
}

// Next is [Ranking.Next], but finds no node if every eligible one would crowd its zone.
func (s Spread) Next(taken []NodeName, eligible func(NodeName) bool) (NodeName, bool) {
	name, ok := s.ranking.Next(taken, eligible)
	if !ok {
		return "", false
	}
	node := s.ranking[slices.IndexFunc(s.ranking, func(n *Node) bool { return n.Name == name })]
	if s.ranking.zonesOf(taken)[node.Zone] >= s.perZone {
		return "", false
	}
	return name, true
}
