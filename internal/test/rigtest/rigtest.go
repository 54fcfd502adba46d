package rigtest

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
)

// awaitTimeout bounds Await, in virtual time.
const awaitTimeout = 2 * time.Minute

// A Cluster is a memory cluster whose methods end the test on an error. Those
// that it hides are still there, under c.Cluster.
type Cluster struct {
	*memory.Cluster
	t       *testing.T
	clients atomic.Int32
}

// Nodes returns the options of a default cluster of n nodes.
func Nodes(n int) memory.Options { return memory.Options{Spec: rig.Spec{Nodes: n}} }

// Run runs test in a synctest bubble, on a cluster that is ready.
func Run(t *testing.T, o memory.Options, test func(*testing.T, *Cluster)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(t, Start(t, o)) })
}

// Start returns a cluster that is ready, for a test that has a bubble of its
// own. If the test fails, it shows the end of the nodes' log.
func Start(t *testing.T, o memory.Options) *Cluster {
	t.Helper()
	tuneRuntime()
	started, err := memory.Start(t.Context(), o)
	if err != nil {
		time.Sleep(time.Hour)
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if logs, _ := started.Logs(); t.Failed() {
			t.Logf("the nodes' log ends:\n%s", logs[max(len(logs)-16<<10, 0):])
		}
		if err := started.Close(); err != nil {
			t.Error(err)
		}
		time.Sleep(started.Linger())
	})
	return &Cluster{Cluster: started, t: t}
}

func (c *Cluster) check(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

func (c *Cluster) each(do func(context.Context, cluster.NodeName) error, nodes []cluster.NodeName) {
	c.t.Helper()
	for _, node := range nodes {
		c.check(do(c.t.Context(), node))
	}
}

// Kill ends nodes as SIGKILL would.
func (c *Cluster) Kill(nodes ...cluster.NodeName) { c.t.Helper(); c.each(c.Cluster.Kill, nodes) }

// Stop shuts nodes down in good order.
func (c *Cluster) Stop(nodes ...cluster.NodeName) { c.t.Helper(); c.each(c.Cluster.Stop, nodes) }

// Start returns when the nodes listen, which may be before they are ready.
func (c *Cluster) Start(nodes ...cluster.NodeName) { c.t.Helper(); c.each(c.Cluster.Start, nodes) }

// Pause holds back the nodes' messages.
func (c *Cluster) Pause(nodes ...cluster.NodeName) { c.t.Helper(); c.each(c.Cluster.Pause, nodes) }

// Resume delivers them.
func (c *Cluster) Resume(nodes ...cluster.NodeName) { c.t.Helper(); c.each(c.Cluster.Resume, nodes) }

// Wipe starts the nodes again with empty data directories.
func (c *Cluster) Wipe(nodes ...cluster.NodeName) { c.t.Helper(); c.each(c.Cluster.Wipe, nodes) }

// Provision starts a new node, and returns its entry for admin.AddNodes.
func (c *Cluster) Provision() cluster.Node {
	c.t.Helper()
	entry, err := c.Cluster.Provision(c.t.Context())
	c.check(err)
	return entry
}

// Issue returns a new credential.
func (c *Cluster) Issue(id pki.Identity) pki.Credential {
	c.t.Helper()
	credential, err := c.Cluster.Issue(id)
	c.check(err)
	return credential
}

// NodeCredential returns a node's own credential.
func (c *Cluster) NodeCredential(node cluster.NodeName) pki.Credential {
	c.t.Helper()
	credential, err := c.Cluster.NodeCredential(node)
	c.check(err)
	return credential
}

// nextParty names the connections client1, client2 and so on.
func (c *Cluster) nextParty() rig.Party { return rig.Party(fmt.Sprint("client", c.clients.Add(1))) }

// Client connects as an admin until the test ends. Clients and Peers are the
// parties client1, client2 and so on, in the order of their making.
func (c *Cluster) Client() *client.Client { c.t.Helper(); return c.ClientAs(c.Admin()) }

// Bucket returns the default bucket of a new Client.
func (c *Cluster) Bucket() *client.Bucket {
	c.t.Helper()
	return c.Client().Bucket(client.DefaultBucket)
}

// ClientAs is Client with another credential.
func (c *Cluster) ClientAs(credential pki.Credential) *client.Client {
	c.t.Helper()
	opened, err := c.Cluster.ClientAs(c.t.Context(), c.nextParty(), credential)
	c.check(err)
	c.t.Cleanup(func() { _ = opened.Close() }) // it never fails
	return opened
}

// Peers connects as an admin until the test ends.
func (c *Cluster) Peers() *peers.Peers { c.t.Helper(); return c.PeersAs(c.Admin()) }

// PeersAs is Peers with any credential, a node's included.
func (c *Cluster) PeersAs(credential pki.Credential) *peers.Peers {
	c.t.Helper()
	p, err := c.Cluster.PeersAs(c.t.Context(), c.nextParty(), credential)
	c.check(err)
	c.t.Cleanup(p.Close)
	return p
}

// AwaitReady returns when every node of the roster answers for all its records.
func (c *Cluster) AwaitReady() {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.t.Context(), awaitTimeout)
	defer cancel()
	c.check(rig.AwaitReady(ctx, c.Cluster))
}

// Await calls check until it returns nil, for up to two minutes of virtual time.
func (c *Cluster) Await(check func() error) {
	c.t.Helper()
	began, err := time.Now(), check()
	for pause := 10 * time.Millisecond; err != nil && time.Since(began) < awaitTimeout; pause = min(2*pause, time.Second) {
		time.Sleep(pause)
		err = check()
	}
	c.check(err)
}
