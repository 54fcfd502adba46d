package node_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

func TestARepairThatTakesAResharingWaitsForTheUpgrade(t *testing.T) {
	o := rigtest.Nodes(4)
	o.Goal = plan.Goal{M: 2, N: 3, Replicas: 3, ReadQuorum: 2}
	o.Upkeep = rig.Upkeep{Sweep: time.Second, Away: 5 * time.Second}
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		var upgrades []func()
		for _, node := range c.Nodes() {
			upgrades = append(upgrades, downgrade(c, node))
		}
		foundAgain(t, c)
		ctx, b, p := t.Context(), c.Bucket(), c.Peers()
		key := format.Key{Bucket: p.Map().Buckets[0].ID, Name: "x"}
		holders := c.Put(b, "x", []byte("x")).Holders
		first, second := cluster.NodeName(holders[0]), cluster.NodeName(holders[1])
		awaitMoveFrom := func(node cluster.NodeName) {
			c.Await(func() error {
				if slices.Contains(must.Have(records.Read(ctx, p, key)).Record.Current.Holders, node) {
					return fmt.Errorf("%s still has its seat", node)
				}
				return nil
			})
		}
		c.Kill(first)
		awaitMoveFrom(first)
		c.Start(first)
		c.AwaitReady()

		// The only spare has seen another seat now.
		c.Kill(second)
		c.Await(func() error {
			obstacles := must.Have(admin.Nodes(ctx, p)).Obstacles(key.Bucket)
			if len(obstacles) != 1 || !strings.Contains(heal.Explain(cluster.DefaultBucket, obstacles[0]), "finish the upgrade") {
				return fmt.Errorf("the obstacles are %+v", obstacles)
			}
			return nil
		})
		if v := must.Have(records.Read(ctx, p, key)).Record.Current; v.Resharing != nil || v.Exposed {
			t.Errorf("under format 1 it became %+v", v)
		}

		for _, upgrade := range upgrades {
			upgrade()
		}
		c.Start(second)
		c.Await(func() error { return latestMap(ctx, p).CheckReshares() })
		c.Kill(second)
		awaitMoveFrom(second)
		c.Expect(b, "x", []byte("x"))
	})
}
