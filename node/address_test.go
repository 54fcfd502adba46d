package node_test

import (
	"fmt"
	"sync"
	"testing"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/node"
)

// A moving cluster's nodes are started with flags that a test sets.
type moving struct {
	*rigtest.Cluster
	t     *testing.T
	flags sync.Map // a node's name → a func(*node.Config)
}

func runMoving(t *testing.T, nodes int, test func(*testing.T, *moving)) {
	m, o := new(moving), rigtest.Nodes(nodes)
	o.Configure = func(name cluster.NodeName, c *node.Config) {
		if set, ok := m.flags.Load(name); ok {
			set.(func(*node.Config))(c)
		}
	}
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		m.Cluster, m.t = c, t
		test(t, m)
	})
}

// elsewhere returns new entries for the first nodes.
func (m *moving) elsewhere(count int) []cluster.Node {
	moved := m.Roster()[:count]
	for i := range moved {
		moved[i].Addr, moved[i].Gossip = fmt.Sprintf("127.9.0.%d:7000", i+1), fmt.Sprintf("127.9.0.%d:7001", i+1)
	}
	return moved
}

func advertise(c *node.Config, to cluster.Node) { c.Advertise, c.GossipAdvertise = to.Addr, to.Gossip }

// restart stops all of the nodes before it starts any.
func (m *moving) restart(nodes []cluster.Node, set func(*node.Config, cluster.Node)) {
	for _, n := range nodes {
		m.Stop(n.Name)
		m.flags.Store(n.Name, func(c *node.Config) { set(c, n) })
	}
	for _, n := range nodes {
		m.Start(n.Name)
	}
}

func (m *moving) config(nodes []cluster.Node) *config.Client {
	return &config.Client{Nodes: config.Seeds(nodes), Credential: m.Admin()}
}

// awaitServing waits until the map has the addresses, and a client can write.
func (m *moving) awaitServing(moved []cluster.Node) {
	m.t.Helper()
	m.Await(func() error {
		p, err := peers.Connect(m.t.Context(), m.Settings("user"), m.config(moved))
		if err != nil {
			return err
		}
		defer p.Close()
		for _, n := range moved {
			if have := p.Map().Node(n.Name); have.Addr != n.Addr || have.Gossip != n.Gossip {
				return fmt.Errorf("the map has %+v", have)
			}
		}
		key := format.Key{Bucket: p.Map().Buckets[0].ID, Name: "x"}
		_, err = records.Write(m.t.Context(), p, key, func(records.Snapshot) (*register.Content, error) { return &register.Content{}, nil })
		return err
	})
}

func TestNodesThatCanFindEachOtherEnterTheirNewAddresses(t *testing.T) {
	for _, size := range []struct{ moved, of int }{{1, 1}, {1, 2}, {2, 3}} {
		t.Run(fmt.Sprint(size.moved, " of ", size.of), func(t *testing.T) {
			runMoving(t, size.of, func(_ *testing.T, m *moving) {
				moved := m.elsewhere(size.moved)
				m.restart(moved, advertise)
				m.awaitServing(moved)
			})
		})
	}
}
