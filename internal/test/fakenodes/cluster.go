package fakenodes

import (
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/plan"
)

const (
	// RoundTrip is how long a request takes, unless a rule delays it.
	RoundTrip = time.Millisecond
	// LeaseTerm is the term that holders give to a lease.
	LeaseTerm = time.Minute
)

var (
	// Key is the one name that the nodes keep.
	Key = format.Key{Bucket: 1, Name: "name"}
	// Timing is that of every client.
	Timing = peers.Defaults().Timing
)

// A Cluster is the nodes node1, node2 and so on, with one bucket.
type Cluster struct {
	t         *testing.T
	authority *pki.Authority
	clients   []*peers.Peers

	mu      sync.Mutex
	current *cluster.Map
	nodes   map[cluster.NodeName]*node
	rules   []*activeRule
	log     []request
}

// Run runs test in a synctest bubble, on a cluster whose bucket has the given plan.
func Run(t *testing.T, nodes int, pl plan.Plan, test func(*testing.T, *Cluster)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		id := cluster.NewID()
		bucket := cluster.Bucket{ID: Key.Bucket, Name: cluster.DefaultBucket, Plan: pl}
		c := &Cluster{
			t:         t,
			authority: must.Have(pki.NewAuthority(id, time.Now())),
			current:   &cluster.Map{Cluster: id, Epoch: 1, Buckets: []cluster.Bucket{bucket}},
			nodes:     map[cluster.NodeName]*node{},
		}
		for i := 1; i <= nodes; i++ {
			name := cluster.NodeName(fmt.Sprint("node", i))
			addr := fmt.Sprintf("%s.invalid:1", name) // it is never dialled
			c.current.Nodes = append(c.current.Nodes, cluster.Node{Name: name, Addr: addr, Gossip: addr})
			c.nodes[name] = &node{holdings: map[format.Holding]map[uint32][]byte{}}
		}
		must.Succeed(t, c.current.Check())
		defer c.close()
		test(t, c)
	})
}

func (c *Cluster) close() {
	for _, p := range c.clients {
		p.Close()
	}
}

// Client returns a new client that may do anything, and has the current map.
func (c *Cluster) Client() *peers.Peers {
	return c.connect(pki.Identity{Role: pki.Admin, Name: "admin"})
}

// ReadOnlyClient returns a new client that may only read.
func (c *Cluster) ReadOnlyClient() *peers.Peers {
	grant := pki.Grant{Bucket: pki.AnyBucket, Rights: pki.Read}
	return c.connect(pki.Identity{Role: pki.Client, Name: "reader", Grants: []pki.Grant{grant}})
}

func (c *Cluster) connect(id pki.Identity) *peers.Peers {
	credential := must.Have(c.authority.Issue(id, time.Now()))
	settings := peers.Settings{Network: c.network, Now: time.Now, Timing: Timing}
	p := must.Have(peers.New(settings, credential, nil, nil))
	must.Succeed(c.t, p.Adopt(c.Map()))
	c.clients = append(c.clients, p)
	return p
}

// Map returns the map that the nodes have.
func (c *Cluster) Map() *cluster.Map {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.current
}

// NextEpoch gives the nodes a later map, without telling any client.
func (c *Cluster) NextEpoch() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.current = c.current.Next()
}
