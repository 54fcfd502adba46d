package cluster_test

import (
	"testing"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/plan"
)

func TestTheFallbackFollowsTheActiveNodes(t *testing.T) {
	pl := plan.Plan{Scheme: plan.Disperse, M: 4, N: 6, Threshold: 3, Replicas: 5, ReadQuorum: 3}
	for _, c := range []struct {
		zones, destroyed string // a letter for each node
		want             int
	}{
		{"aabbcc", "", 3},
		{"aabbcc", "def", 3},
		{"aabbccdef", "", 0},
		{"aa....", "", 3},
		{"......", "a", 0},
	} {
		m := new(cluster.Map)
		for i, letter := range c.zones + c.destroyed {
			n := cluster.Node{Role: cluster.Active}
			if letter != '.' {
				n.Zone = cluster.Zone(letter)
			}
			if i >= len(c.zones) {
				n.Role = cluster.Destroyed
			}
			m.Nodes = append(m.Nodes, n)
		}
		if got := m.Fallback(pl); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}
