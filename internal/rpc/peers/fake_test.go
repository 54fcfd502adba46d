package peers_test

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"slices"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
)

// The tests' own timings, which are also the defaults.
const (
	hedgeDelay    = 10 * time.Millisecond
	stragglerWait = time.Second
	idleTimeout   = 5 * time.Second

	// firstHedgeDelay is the hedge delay while no reply has been timed.
	firstHedgeDelay = stragglerWait / 4
	// maxCongestionWait is the most silence that congestion can account for.
	maxCongestionWait = 6 * idleTimeout
	// receiptInterval is the time between a fake node's receipts.
	receiptInterval = 250 * time.Millisecond

	forever = 24 * time.Hour
)

// A script says how a fake node treats every request. The zero one answers at once.
type script struct {
	down     bool          // it refuses the connection
	delay    time.Duration // before it answers
	receipts bool          // it sends receipts during the delay, as behind a slow link
	refusal  error         // its answer, in place of a reply
	noMap    bool          // it has no map
	joined   bool          // although it has been in the cluster
	lapsed   []string      // the serials that it confirms as lapsed
}

var (
	healthy = script{}
	down    = script{down: true}
	silent  = script{delay: forever}
)

// A fakeCluster is scripted nodes behind a [wire.Network], and a client's view of
// them. The nodes share one map, and agree on a proposal as raft would.
type fakeCluster struct {
	*peers.Peers
	t      *testing.T
	nodes  []cluster.NodeName
	config *config.Client
	start  time.Time

	mu       sync.Mutex
	agreed   *cluster.Map
	scripts  map[cluster.NodeName]script
	requests []request
}

// A request is one that left the client.
type request struct {
	node cluster.NodeName
	addr string
	path string
	at   time.Duration // since the test began
}

// withCluster runs a test in virtual time. There is a node for each script, named
// node1 and so on, and the client has their first map.
func withCluster(t *testing.T, scripts []script, test func(*testing.T, *fakeCluster)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		c := newFakeCluster(t, scripts)
		c.Peers = must.Have(peers.New(c.settings(), c.config.Credential, c.config.Nodes, nil))
		defer c.Close()
		must.Succeed(t, c.Adopt(c.agreed))
		test(t, c)
	})
}

func newFakeCluster(t *testing.T, scripts []script) *fakeCluster {
	const id = "0123456789abcdef"
	authority := must.Have(pki.NewAuthority(id, time.Now()))
	credential := must.Have(authority.Issue(pki.Identity{Role: pki.Admin, Name: "tester"}, time.Now()))
	c := &fakeCluster{
		t:       t,
		config:  &config.Client{Cluster: id, Credential: credential},
		start:   time.Now(),
		agreed:  &cluster.Map{Cluster: id, Origin: 1, Epoch: 1},
		scripts: map[cluster.NodeName]script{},
	}
	for i, s := range scripts {
		name := cluster.NodeName(fmt.Sprint("node", i+1))
		node := cluster.Node{Name: name, Addr: string(name) + ":1", Gossip: string(name) + ":2"}
		c.nodes = append(c.nodes, name)
		c.scripts[name] = s
		c.agreed.Nodes = append(c.agreed.Nodes, node)
		c.config.Nodes = append(c.config.Nodes, config.Seed{Name: name, Addr: node.Addr})
	}
	return c
}

func (c *fakeCluster) settings() peers.Settings {
	return peers.Settings{
		Network: func(_ pki.Credential, node cluster.NodeName, addr string) (http.RoundTripper, error) {
			return fakeNode{c, node, addr}, nil
		},
		Now:    time.Now,
		Timing: peers.Timing{HedgeDelay: hedgeDelay, StragglerWait: stragglerWait, IdleTimeout: idleTimeout},
	}
}

func (c *fakeCluster) setScript(node cluster.NodeName, s script) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.scripts[node] = s
}

// advanceMap gives the nodes a later map, without telling the client.
func (c *fakeCluster) advanceMap(edit func(*cluster.Map)) *cluster.Map {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.agreed = c.agreed.Next()
	edit(c.agreed)
	return c.agreed
}

func unchanged(*cluster.Map) {}

func (c *fakeCluster) elapsed() time.Duration { return time.Since(c.start) }

func (c *fakeCluster) wantElapsed(want time.Duration) {
	c.t.Helper()
	if got := c.elapsed(); got != want {
		c.t.Errorf("it took %v, want %v", got, want)
	}
}

// takeRequests returns the requests to a path, by time and node, and forgets all requests.
func (c *fakeCluster) takeRequests(path string) []request {
	synctest.Wait()
	c.mu.Lock()
	defer c.mu.Unlock()
	taken := slices.DeleteFunc(c.requests, func(r request) bool { return r.path != path })
	c.requests = nil
	slices.SortFunc(taken, func(a, b request) int { return cmp.Or(cmp.Compare(a.at, b.at), cmp.Compare(a.node, b.node)) })
	return taken
}

// wantRequests checks the requests to a path since the last check. Each is written as "node2 at 250ms".
func (c *fakeCluster) wantRequests(path string, want ...string) {
	c.t.Helper()
	var got []string
	for _, r := range c.takeRequests(path) {
		got = append(got, fmt.Sprintf("%s at %v", r.node, r.at))
	}
	if !slices.Equal(got, want) {
		c.t.Errorf("the requests to %s were %q, want %q", path, got, want)
	}
}

// call asks one node for its status. The tests use that route for their own
// requests, because the probes of suspected nodes ask for the map.
func (c *fakeCluster) call(ctx context.Context, node cluster.NodeName) (*wire.NodeStatus, error) {
	return peers.Call(ctx, c.Peers, node, wire.Status, c.Map().Epoch, &wire.None{})
}

// A fakeNode is the transport to one node.
type fakeNode struct {
	cluster *fakeCluster
	name    cluster.NodeName
	addr    string
}

func (n fakeNode) RoundTrip(r *http.Request) (*http.Response, error) {
	c := n.cluster
	c.mu.Lock()
	s := c.scripts[n.name]
	c.requests = append(c.requests, request{n.name, n.addr, r.URL.Path, c.elapsed()})
	c.mu.Unlock()

	if s.down {
		return nil, &net.OpError{Op: "dial", Net: "tcp", Err: syscall.ECONNREFUSED}
	}
	if err := s.waitOutDelay(r.Context()); err != nil {
		return nil, err
	}
	response := httptest.NewRecorder()
	c.server(s).ServeHTTP(response, r)
	return response.Result(), nil
}

func (s script) waitOutDelay(ctx context.Context) error {
	left := s.delay
	for ; s.receipts && left > receiptInterval; left -= receiptInterval {
		if err := wait.Sleep(ctx, receiptInterval); err != nil {
			return err
		}
		if err := httptrace.ContextClientTrace(ctx).Got1xxResponse(http.StatusProcessing, nil); err != nil {
			return err
		}
	}
	return wait.Sleep(ctx, left)
}

// server returns the routes of a node that follows a script.
func (c *fakeCluster) server(s script) *wire.Server {
	server := wire.NewServer(func(*http.Request) (pki.Identity, error) { return pki.Identity{}, s.refusal })
	handle(c, server, wire.Status, func(epoch cluster.Epoch, _ *wire.None) (*wire.NodeStatus, error) {
		if epoch < c.agreed.Epoch {
			return nil, wire.Outdated(c.agreed)
		}
		return &wire.NodeStatus{Epoch: c.agreed.Epoch}, nil
	})
	handle(c, server, wire.Map, func(cluster.Epoch, *wire.None) (*wire.MapReply, error) {
		if s.noMap {
			return &wire.MapReply{Joined: s.joined}, nil
		}
		return &wire.MapReply{Epoch: c.agreed.Epoch, Map: c.agreed.Encode()}, nil
	})
	handle(c, server, wire.Propose, func(_ cluster.Epoch, proposal *wire.Proposal) (*wire.None, error) {
		next := must.Have(cluster.Decode(proposal.Map))
		if next.Epoch != c.agreed.Epoch+1 {
			return nil, errEpochTaken
		}
		c.agreed = next
		return &wire.None{}, nil
	})
	handle(c, server, wire.Lapsed, func(cluster.Epoch, *wire.Serials) (*wire.Serials, error) {
		return &wire.Serials{List: s.lapsed}, nil
	})
	return server
}

// handle adds a route that is open to all, and whose handler runs under c.mu.
func handle[Req, Reply any](c *fakeCluster, server *wire.Server, route wire.Route[Req, Reply], serve func(cluster.Epoch, *Req) (*Reply, error)) {
	allowAll := func(context.Context, *wire.Caller, *Req) error { return nil }
	wire.Handle(server, route, allowAll, func(_ context.Context, caller *wire.Caller, req *Req) (*Reply, error) {
		c.mu.Lock()
		defer c.mu.Unlock()
		return serve(caller.Epoch, req)
	})
}
