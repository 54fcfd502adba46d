package node_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/wire"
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

func TestADeadNodeThatThePlanNeedsDoesNotDeadlockTheUpgrade(t *testing.T) {
	o := rigtest.Nodes(4)
	o.Goal = plan.Goal{M: 2, N: 4, Replicas: 4, ReadQuorum: 2}
	o.Upkeep = rig.Upkeep{Sweep: time.Second, Away: 5 * time.Second}
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		downgrade(c, "node4")
		foundAgain(t, c)
		ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
		defer cancel()
		b, p := c.Bucket(), c.Peers()
		c.Put(b, "x", []byte("x"))
		c.Kill("node4")

		removal := admin.RosterChange{Remove: []cluster.NodeName{"node4"}, Destroyed: true}
		wantInvalid(t, "the removal", removal.Check(ctx, p), "strew bucket set")
		must.Have(admin.SetBucket(ctx, p, cluster.DefaultBucket, plan.Goal{M: 2, N: 3, Replicas: 3, ReadQuorum: 2}))
		if err := admin.AwaitChange(ctx, p, admin.Watcher{}); err != nil {
			t.Fatal(err)
		}
		_, err := admin.Migrate(ctx, p, cluster.DefaultBucket, admin.Watcher{}, heal.Migration{})
		if err == nil || !strings.Contains(err.Error(), "cluster remove --destroyed") {
			t.Fatalf("before the upgrade, the migration's error is %v", err)
		}

		must.Have(removal.Begin(ctx, p))
		c.Await(func() error { return latestMap(ctx, p).CheckReshares() })
		must.Have(admin.Migrate(ctx, p, cluster.DefaultBucket, admin.Watcher{}, heal.Migration{}))
		v := must.Have(records.Read(ctx, p, format.Key{Bucket: p.Map().Buckets[0].ID, Name: "x"})).Record.Current
		if len(v.Holders) != 3 || slices.Contains(v.Holders, "node4") || len(p.Map().Nodes) != 3 {
			t.Errorf("it is on %v, and the map is %s", v.Holders, p.Map().Encode())
		}
		c.Expect(b, "x", []byte("x"))
	})
}

func TestARemovalThatSpansTheUpgradeLeavesNoDealingExposed(t *testing.T) {
	o := rigtest.Nodes(4)
	o.Goal = plan.Goal{M: 2, N: 3, Replicas: 3, ReadQuorum: 2}
	o.Upkeep = rig.Upkeep{Sweep: time.Second, Away: time.Hour, Lease: 3 * time.Second, Grace: 3 * time.Second}
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		var upgrades []func()
		for _, node := range c.Nodes() {
			upgrades = append(upgrades, downgrade(c, node))
		}
		foundAgain(t, c)
		ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
		defer cancel()
		b, p := c.Bucket(), c.Peers()
		leaver := cluster.NodeName(c.Put(b, "held up", nil).Holders[0])
		for i := range 8 {
			c.Put(b, fmt.Sprint("o", i), nil)
		}
		exposed := func() (names []format.Name) {
			for listed, err := range records.List(ctx, p, p.Map().Buckets[0].ID, "", "", 0) {
				if err != nil {
					t.Fatal(err)
				}
				v := listed.Record.Current
				if !v.Exposed && slices.ContainsFunc(v.Former, func(p format.Placement) bool { return p.Node == leaver }) {
					names = append(names, listed.Name)
				}
			}
			return names
		}
		release := c.Tap(func(_ context.Context, m *memory.Message) error {
			if m.Path == wire.RepairSeat.Path() && bytes.Contains(m.Body, []byte("held up")) {
				return errors.New("connection reset")
			}
			return nil
		})
		must.Have(admin.RosterChange{Remove: []cluster.NodeName{leaver}}.Begin(ctx, p))
		time.Sleep(20 * time.Second) // until the old seats are collected, and no digest calls for a survey
		if len(exposed()) == 0 || !latestMap(ctx, p).Moving() {
			t.Fatal("the removal is not half done")
		}

		for _, upgrade := range upgrades {
			upgrade()
		}
		c.Await(func() error { return latestMap(ctx, p).CheckReshares() })
		release()
		if err := admin.AwaitChange(ctx, p, admin.Watcher{}); err != nil {
			t.Fatal(err)
		}
		if names := exposed(); len(names) > 0 {
			t.Errorf("%q are neither reshared nor marked", names)
		}
	})
}
