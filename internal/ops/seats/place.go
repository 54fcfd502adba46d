package seats

import (
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/peers"
)

// Place begins the upload of a new version with n seats, and sets its holders.
// They are the nodes that the map ranks first, with suspected ones passed over.
func Place(p *peers.Peers, m *cluster.Map, key format.Key, v *format.Version, n int) *Upload {
	ranking := m.Rank(v.ID[:], n)
	v.Holders = make([]cluster.NodeName, 0, n)
	for range n {
		holder, _ := Candidate(p, ranking, v.Holders, nil) // a plan has no more seats than there are nodes
		v.Holders = append(v.Holders, holder)
	}
	u := ToHolders(p, m, key, v)
	u.ranking = ranking
	return u
}

// Candidate returns the eligible node that should hold a seat beside the others.
// It returns a suspected one only if no other is left. A nil eligible allows all.
func Candidate(p *peers.Peers, ranking cluster.Ranking, others []cluster.NodeName, eligible func(cluster.NodeName) bool) (cluster.NodeName, bool) {
	return candidate(p, ranking.Next, others, eligible)
}

func candidate(p *peers.Peers, next nextNode, others []cluster.NodeName, eligible func(cluster.NodeName) bool) (cluster.NodeName, bool) {
	trusted := func(n cluster.NodeName) bool { return (eligible == nil || eligible(n)) && !p.Suspected(n) }
	if node, ok := next(others, trusted); ok {
		return node, true
	}
	return next(others, eligible)
}
