package node

import (
	"fmt"
	"slices"
	"testing"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/gossip"
)

func TestProbesGetRoundTheLargestClusterAndFavourSuspects(t *testing.T) {
	l := liveness{gossiping: map[cluster.NodeName]gossip.Meta{}, probes: map[cluster.NodeName]probeState{}}
	var others []cluster.NodeName
	for i := range cluster.MaxNodes - 1 {
		others = append(others, cluster.NodeName(fmt.Sprint("n", i)))
		l.gossiping[others[i]] = gossip.Meta{}
	}
	const suspect = "n900"
	l.probes[suspect] = probeState{reported: true}
	asked := map[cluster.NodeName]bool{}
	for round := range cluster.MaxNodes/probesPerRound + 1 {
		due := l.takeDue(others)
		if len(due) > 2*probesPerRound || !slices.Contains(due, suspect) {
			t.Fatalf("round %d asks %v", round, due)
		}
		for _, node := range due {
			p := l.probes[node]
			p.pending = false
			l.probes[node], asked[node] = p, true
		}
	}
	if len(asked) != len(others) {
		t.Errorf("%d of %d nodes were asked", len(asked), len(others))
	}
}
