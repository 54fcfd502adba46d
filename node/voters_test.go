package node_test

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/internal/test/tier"
)

// zoned returns a cluster with a node for each letter of founders, in that zone. The letters
// of spares are the zones of the nodes that are provisioned later.
func zoned(founders, spares string) memory.Options {
	o := replicated(len(founders), 3, 2)
	for _, letter := range founders + spares {
		o.Zones = append(o.Zones, cluster.Zone(letter))
	}
	return o
}

func nodesIn(c *rigtest.Cluster, zone cluster.Zone) (names []cluster.NodeName) {
	for _, n := range c.Roster() {
		if n.Zone == zone {
			names = append(names, n.Name)
		}
	}
	return names
}

// changeMap waits until the map has taken one more epoch.
func changeMap(ctx context.Context, c *rigtest.Cluster, p *peers.Peers) {
	c.Await(func() error {
		return p.ChangeMap(ctx, func(m *cluster.Map) (*cluster.Map, error) { return m.Next(), nil })
	})
}

func changeMapWithEachZoneDown(ctx context.Context, c *rigtest.Cluster, p *peers.Peers) {
	for _, zone := range []cluster.Zone{"a", "b", "c"} {
		c.Kill(nodesIn(c, zone)...)
		changeMap(ctx, c, p)
		c.Start(nodesIn(c, zone)...)
		c.AwaitReady()
	}
}

func TestTheMapChangesWithEachZoneDown(t *testing.T) {
	for _, zones := range []string{"aaabbc", "aaaaabc", "aaaabbbbcccc"} {
		t.Run(zones, func(t *testing.T) {
			if zones != "aaabbc" {
				tier.OnlyThorough(t)
			}
			rigtest.Run(t, zoned(zones, ""), func(t *testing.T, c *rigtest.Cluster) {
				changeMapWithEachZoneDown(t.Context(), c, c.Peers())
			})
		})
	}
}

func TestTheVotersFollowTheRosterWithAZoneDown(t *testing.T) {
	for name, test := range map[string]struct {
		founders, spares string
		change           admin.RosterChange
		thorough         bool
	}{
		"a new node takes a living one's vote": {founders: "aaabbbc", spares: "c"},
		"a living voter is replaced":           {founders: "aaabbc", spares: "b", change: admin.RosterChange{Remove: []cluster.NodeName{"node4"}}, thorough: true},
		"a living voter has a successor":       {founders: "aaabbbccc", change: admin.RosterChange{Remove: []cluster.NodeName{"node4"}}, thorough: true},
		"five voters become three":             {founders: "aaabbc", change: admin.RosterChange{Remove: []cluster.NodeName{"node4"}}, thorough: true},
		"most of the zone is destroyed":        {founders: "aaabbc", change: admin.RosterChange{Remove: []cluster.NodeName{"node1", "node2"}, Destroyed: true}, thorough: true},
	} {
		t.Run(name, func(t *testing.T) {
			if test.thorough {
				tier.OnlyThorough(t)
			}
			o := zoned(test.founders, test.spares)
			o.Upkeep.Sweep = 0
			rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
				p, change := c.Peers(), test.change
				for range test.spares {
					change.Add = append(change.Add, c.Provision())
				}
				c.Kill(nodesIn(c, "a")...)
				changeMap(t.Context(), c, p)
				if _, err := change.Begin(t.Context(), p); err != nil {
					t.Fatal(err)
				}
				changeMap(t.Context(), c, p)

				isGone := func(name cluster.NodeName) bool { return slices.Contains(change.Remove, name) }
				c.Start(slices.DeleteFunc(nodesIn(c, "a"), isGone)...)
				ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
				defer cancel()
				if err := admin.AwaitChange(ctx, p, admin.Watcher{}); err != nil {
					t.Fatal(err)
				}
				for _, name := range change.Remove {
					if err := c.Retire(ctx, name); err != nil {
						t.Fatal(err)
					}
				}
				c.AwaitReady()
				changeMapWithEachZoneDown(t.Context(), c, p)
			})
		})
	}
}

func TestAChangeThatCountsOnADeadNewcomerIsHeldBack(t *testing.T) {
	o := replicated(8, 1, 1)
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		p := c.Peers()
		// Four of the seven voters are left, and node8 is the next in line.
		c.Kill("node5", "node6", "node7", "node8")
		time.Sleep(20 * time.Second) // for the others to notice
		changeMap(t.Context(), c, p)

		_, err := admin.RosterChange{Remove: []cluster.NodeName{"node4"}}.Begin(t.Context(), p)
		p.Refresh(t.Context(), p.Map())
		if err == nil || !p.Map().IsActive("node4") {
			t.Errorf("the map has three living voters of seven, after the error %v", err)
		}
	})
}
