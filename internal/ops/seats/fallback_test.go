package seats

import (
	"testing"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	fake "github.com/strew/strew/internal/test/fakenodes"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/repair"
)

func TestDisksBeingRefilledCanCallForTheFallback(t *testing.T) {
	pl := plan.Plan{Scheme: plan.Disperse, M: 4, N: 6, Threshold: 3, Design: repair.Subsets, Replicas: 5, ReadQuorum: 3}
	fake.Run(t, 6, pl, func(t *testing.T, c *fake.Cluster) {
		p, m := c.Client(), c.Map().Next()
		b := m.Bucket(fake.Key.Bucket)
		for i := range m.Nodes {
			m.Nodes[i].Zone = []cluster.Zone{"a", "b", "c"}[i/2]
		}
		p.NoteSeat(m.Nodes[5].Name, false)
		if choice := Choose(p, m, b, format.NewID()); choice.M != 4 {
			t.Errorf("with five nodes, m is %d", choice.M)
		}

		for _, n := range m.Nodes[:2] {
			m.SetRefillStates(n.Name, map[cluster.BucketID]cluster.RefillState{b.ID: {Stage: cluster.Filling}})
		}
		if choice := Choose(p, m, b, format.NewID()); choice.M != 3 {
			t.Errorf("with five nodes, of which two may vanish, m is %d", choice.M)
		}
	})
}
