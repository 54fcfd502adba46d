package objects_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

// inZones deals the nodes to so many zones in turn, and pins a plan whose record survives a zone.
func inZones(nodes, zones, m, n int) memory.Options {
	o := rigtest.Nodes(nodes)
	for i := range zones {
		o.Zones = append(o.Zones, cluster.Zone(fmt.Sprint("zone", i+1)))
	}
	o.Goal = plan.Goal{M: m, N: n, Replicas: 5, ReadQuorum: 3}
	o.Upkeep.Away = time.Hour
	return o
}

func firstZone(o memory.Options) (nodes []cluster.NodeName) {
	for i := 0; i < o.Nodes; i += len(o.Zones) {
		nodes = append(nodes, rig.NodeName(i))
	}
	return nodes
}

// fullestZone returns the most seats that one zone holds.
func fullestZone(m *cluster.Map, holders []string) (most int) {
	seats := map[cluster.Zone]int{}
	for _, holder := range holders {
		zone := m.Node(cluster.NodeName(holder)).Zone
		seats[zone]++
		most = max(most, seats[zone])
	}
	return most
}

func awaitHealthy(t *testing.T, c *rigtest.Cluster) {
	t.Helper()
	p := c.Peers()
	c.Await(func() error {
		for f, err := range heal.Check(t.Context(), p, p.Map().BucketNamed(cluster.DefaultBucket).ID, "") {
			if err != nil || len(f.Seats) > 0 {
				return errors.Join(err, errors.New("a seat is not whole"))
			}
		}
		return nil
	})
}

func TestAStoreWithAZoneDownKeepsASeatToSpare(t *testing.T) {
	for _, test := range []struct{ nodes, zones, m, n, wantM int }{
		{6, 3, 4, 6, 3},
		{9, 3, 4, 6, 3}, // it could crowd the other zones, and does not
		{9, 3, 6, 9, 5},
		{5, 5, 4, 5, 3}, // the plan alone would acknowledge with no seat to spare
		{6, 3, 3, 6, 3}, // the plan has a seat to spare by itself
	} {
		t.Run(fmt.Sprintf("%+v", test), func(t *testing.T) {
			o := inZones(test.nodes, test.zones, test.m, test.n)
			rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
				bucket, m, data := c.Bucket(), c.Peers().Map(), rigtest.Data(50_000)
				c.Kill(firstZone(o)...)

				// The client learns of the outage during the first store, and knows of it at the second.
				var stored client.Stored
				for _, name := range []string{"first", "second"} {
					stored = c.Put(bucket, name, data)
					if stored.Plan.M != test.wantM || fullestZone(m, stored.Holders) != test.n/test.zones {
						t.Errorf("%s has m = %d on %v, want %d and no crowded zone", name, stored.Plan.M, stored.Holders, test.wantM)
					}
					c.Expect(bucket, name, data)
				}

				// One more disk is lost before the zone has been given anything.
				live := slices.IndexFunc(stored.Holders, func(n string) bool { return !slices.Contains(stored.Lacking, n) })
				lost := cluster.NodeName(stored.Holders[live])
				c.Kill(lost)
				c.Start(firstZone(o)...)
				c.Wipe(lost)
				c.AwaitReady()
				awaitHealthy(t, c)
				c.Expect(bucket, "first", data)
				c.Expect(bucket, "second", data)
			})
		})
	}
}

func TestTheFallbackCrowdsAZoneOnlyAsFarAsItMust(t *testing.T) {
	o := inZones(9, 3, 4, 6)
	o.Goal.Replicas, o.Goal.ReadQuorum = 1, 1
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		bucket, m := c.Bucket(), c.Peers().Map()
		name := "a"
		for !m.Group(m.BucketNamed(cluster.DefaultBucket), cluster.PartitionOf(name)).Has(0, "node3") {
			name += "a"
		}

		c.Kill(append(firstZone(o), "node2", "node5")...) // which leaves node8, and all of zone3
		for range 2 {
			stored := c.Put(bucket, name, []byte("four seats"))
			if stored.Plan.M != 3 || len(stored.Lacking) != 2 || fullestZone(m, stored.Holders) != 3 {
				t.Errorf("it has m = %d on %v, of which %v lack their seats", stored.Plan.M, stored.Holders, stored.Lacking)
			}
		}

		c.Kill("node8")
		_, err := bucket.Store(t.Context(), name, bytes.NewReader([]byte("three seats")), client.StoreOptions{})
		if !errors.Is(err, client.ErrUnavailable) {
			t.Errorf("with no seat to spare, the error is %v", err)
		}
		c.Expect(bucket, name, []byte("four seats"))
	})
}

func TestAStreamTakesTheFallbackForAZoneThatHasJustFailed(t *testing.T) {
	o := inZones(6, 3, 4, 6)
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		const tooLongToRepeat = 5 << 20
		tests := []struct {
			bucket *client.Bucket
			size   int
		}{{c.Bucket(), 1000}, {c.Bucket(), tooLongToRepeat}}
		for _, test := range tests {
			c.Put(test.bucket, "warm", rigtest.Data(1<<20)) // so that its next segment is a large one
		}
		c.Pause(firstZone(o)...) // like a host without power, it refuses no connection

		for _, test := range tests {
			data := rigtest.Data(test.size)
			stream := io.MultiReader(bytes.NewReader(data))
			if stored := must.Have(test.bucket.Store(t.Context(), "stream", stream, client.StoreOptions{})); stored.Plan.M != 3 {
				t.Errorf("%d bytes have m = %d", test.size, stored.Plan.M)
			}
			c.Expect(test.bucket, "stream", data)
		}
	})
}

func TestAfterTheOutageObjectsFollowThePlanAgain(t *testing.T) {
	o := inZones(6, 3, 4, 6)
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		bucket, data := c.Bucket(), rigtest.Data(1000)
		c.Kill(firstZone(o)...)
		c.Put(bucket, "during", data)
		c.Start(firstZone(o)...)
		c.AwaitReady()

		// The client still suspects the zone, and finds out by this store that it is back.
		if stored := c.Put(bucket, "after", data); stored.Plan.M != 4 {
			t.Errorf("a new object has m = %d", stored.Plan.M)
		}

		must.Have(admin.Migrate(t.Context(), c.Peers(), cluster.DefaultBucket, admin.Watcher{}, heal.Migration{}))
		if found := c.Expect(bucket, "during", data); found.Plan.M != 4 {
			t.Errorf("after a migration, the earlier object has m = %d", found.Plan.M)
		}
	})
}

func TestAFullNodeCountsTowardTheFallback(t *testing.T) {
	for _, test := range []struct {
		nodes, zones, m, n int
		down, full         []cluster.NodeName
		wantM              int
	}{
		{4, 4, 3, 4, nil, []cluster.NodeName{"node1"}, 2},
		{6, 3, 4, 6, []cluster.NodeName{"node2"}, []cluster.NodeName{"node1"}, 3},
		{9, 3, 4, 6, nil, []cluster.NodeName{"node1", "node4", "node7"}, 4}, // the other zones have room
	} {
		t.Run(fmt.Sprintf("%+v", test), func(t *testing.T) {
			o := inZones(test.nodes, test.zones, test.m, test.n)
			o.Goal.Threshold = test.m - 1
			if test.nodes < o.Goal.Replicas {
				o.Goal.Replicas, o.Goal.ReadQuorum = 3, 2
			}
			rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
				bucket, data := c.Bucket(), rigtest.Data(1<<20)
				c.Kill(test.down...)
				for _, node := range test.full {
					defer c.FillDisk(node)()
				}
				for range 2 {
					if stored := c.Put(bucket, "name", data); stored.Plan.M != test.wantM {
						t.Errorf("it has m = %d on %v", stored.Plan.M, stored.Holders)
					}
				}
				c.Expect(bucket, "name", data)
			})
		})
	}
}

func TestAMigrationDoesNotTakeTheSpareSeatOfAFallback(t *testing.T) {
	o := inZones(5, 5, 4, 5)
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		bucket, data := c.Bucket(), rigtest.Data(1000)
		c.Kill("node1")
		c.Put(bucket, "name", data)
		if _, err := admin.Migrate(t.Context(), c.Peers(), cluster.DefaultBucket, admin.Watcher{}, heal.Migration{}); err == nil {
			t.Error("the migration ended with a node down")
		}
		if found := c.Expect(bucket, "name", data); found.Plan.M != 3 {
			t.Errorf("it has m = %d on four seats", found.Plan.M)
		}
	})
}
