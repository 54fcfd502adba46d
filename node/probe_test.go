package node_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

var errHandshake = errors.New("tls: bad certificate")

// withSpares runs a test on 16 objects, whose seats move after five seconds.
func withSpares(t *testing.T, test func(*testing.T, *rigtest.Cluster, *peers.Peers)) {
	o := rigtest.Nodes(5)
	o.Goal, o.Upkeep.Away = plan.Goal{M: 2, N: 3, Replicas: 3, ReadQuorum: 2}, 5*time.Second
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		b := c.Bucket()
		for i := range 16 {
			c.Put(b, fmt.Sprint(i), rigtest.Data(i))
		}
		test(t, c, c.Peers())
	})
}

// failRequests leaves gossip alone.
func failRequests(c *rigtest.Cluster, err error, match func(*memory.Message) bool) {
	c.Tap(func(_ context.Context, m *memory.Message) error {
		if m.Request == nil && match(m) {
			return err
		}
		return nil
	})
}

func awayFor(t *testing.T, p *peers.Peers, node cluster.NodeName) []cluster.NodeName {
	t.Helper()
	return must.Have(p.AskMap(t.Context(), node)).Away
}

// expireCertificate restarts a node with a certificate that has two seconds left.
func expireCertificate(c *rigtest.Cluster, node cluster.NodeName) {
	c.Stop(node)
	file := must.Have(config.LoadNode(c.NodeFile(node)))
	file.Credential = c.Issue(pki.Identity{Role: pki.Node, Name: string(node), Expires: time.Now().Add(2 * time.Second)})
	if err := file.Replace(c.NodeFile(node)); err != nil {
		panic(err)
	}
	c.Start(node)
	time.Sleep(3 * time.Second)
}

func TestSeatsLeaveANodeThatGossipsButServesNothing(t *testing.T) {
	involves := func(m *memory.Message) bool { return m.From == "node2" || m.To == "node2" }
	for what, breakIt := range map[string]func(*rigtest.Cluster){
		"failing handshakes":     func(c *rigtest.Cluster) { failRequests(c, errHandshake, involves) },
		"silence":                func(c *rigtest.Cluster) { failRequests(c, memory.ErrLost, involves) },
		"an expired certificate": func(c *rigtest.Cluster) { expireCertificate(c, "node2") },
		"an old map": func(c *rigtest.Cluster) {
			failRequests(c, errHandshake, func(m *memory.Message) bool {
				return m.From == "node2" || m.To == "node2" && m.Path == wire.Raft.Path()
			})
			time.Sleep(5 * time.Second) // in case that it was the leader
			must.Have(c.Client().CreateBucket(context.Background(), "later", plan.Goal{}))
		},
	} {
		t.Run(what, func(t *testing.T) {
			withSpares(t, func(t *testing.T, c *rigtest.Cluster, p *peers.Peers) {
				breakIt(c)
				awaitHealthy(t, c, p)
				if away := awayFor(t, p, "node1"); !slices.Equal(away, []cluster.NodeName{"node2"}) {
					t.Errorf("away are %v", away)
				}
			})
		})
	}
}

func TestANodeThatReachesNobodyIsNoStewardButKeepsItsSeats(t *testing.T) {
	withSpares(t, func(t *testing.T, c *rigtest.Cluster, p *peers.Peers) {
		failRequests(c, errHandshake, func(m *memory.Message) bool { return m.From == "node2" && m.To != "node2" })
		c.Await(func() error {
			var covered cluster.PartitionSet
			for _, n := range must.Have(admin.Nodes(t.Context(), p)).Nodes {
				if n.Name != "node2" {
					covered = covered.With(n.Report.Buckets[p.Map().Buckets[0].ID].Examined)
				}
			}
			if covered != cluster.AllPartitions() {
				return fmt.Errorf("the others are stewards of %d partitions", covered.Len())
			}
			return nil
		})
		time.Sleep(10 * time.Second)
		if away := slices.Concat(awayFor(t, p, "node1"), awayFor(t, p, "node2")); len(away) > 0 {
			t.Errorf("away are %v", away)
		}
	})
}

func TestNeitherASlowNodeNorOneBadLinkMakesANodeAway(t *testing.T) {
	withSpares(t, func(t *testing.T, c *rigtest.Cluster, p *peers.Peers) {
		failRequests(c, errHandshake, func(m *memory.Message) bool { return m.From == "node1" && m.To == "node3" })
		c.Tap(func(ctx context.Context, m *memory.Message) error {
			if m.Request == nil && m.To == "node2" {
				return wait.Sleep(ctx, 4*p.Timing.IdleTimeout)
			}
			return nil
		})
		for range 20 {
			time.Sleep(2 * time.Second)
			if away := awayFor(t, p, "node1"); len(away) > 0 {
				t.Fatalf("away are %v", away)
			}
		}
	})
}

func TestOneBadLinkLeavesNoSeatUnrepaired(t *testing.T) {
	withSpares(t, func(t *testing.T, c *rigtest.Cluster, p *peers.Peers) {
		b := c.Bucket()
		for i := range 48 { // so that node1 is the steward of some seat of node3
			c.Put(b, fmt.Sprint("more", i), nil)
		}
		failRequests(c, errHandshake, func(m *memory.Message) bool { return m.From == "node1" && m.To == "node3" })
		c.Wipe("node3")
		time.Sleep(10 * time.Second)
		awaitHealthy(t, c, p)
	})
}
