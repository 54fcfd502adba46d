package client_test

import (
	"context"
	"net"
	"net/http"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/base/inject"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
)

// The rig delivers each message whole. To put a slow link before it, each node
// gets a front: the real HTTP server and wire code, on connections whose bytes
// take their time, which hands the requests on to the node.

const (
	megabit = 125_000 // bytes a second

	packetBytes = 4 << 10
	// bufferPackets is what a sender's kernel takes at once, however slow the link.
	bufferPackets = 256
)

// A bottleneck is one direction of a link. Its connections take turns.
type bottleneck struct {
	rate    atomic.Int64 // bytes a second; at 0 nothing passes
	busy    wait.Mutex
	carried atomic.Int64
}

func newBottleneck(rate int64) *bottleneck {
	b := &bottleneck{busy: wait.NewMutex()}
	b.rate.Store(rate)
	return b
}

func (b *bottleneck) carry(ctx context.Context, bytes int) {
	b.busy.Lock()
	defer b.busy.Unlock()
	if rate := b.rate.Load(); rate == 0 {
		<-ctx.Done()
	} else if wait.Sleep(ctx, time.Duration(bytes)*time.Second/time.Duration(rate)) == nil {
		b.carried.Add(int64(bytes))
	}
}

// A shapedLink lies between one client and the cluster. Bytes cross the bottleneck
// of their direction, which all nodes share, and the node's own.
type shapedLink struct {
	up, down  *bottleneck
	own       map[cluster.NodeName]*bottleneck
	roundTrip time.Duration
	*client.Client
}

const unlimited = 10_000 * megabit

// connectOver connects a client that has the real timeouts.
func connectOver(t *testing.T, c *rigtest.Cluster, rate int64, roundTrip time.Duration) *shapedLink {
	l := &shapedLink{up: newBottleneck(rate), down: newBottleneck(rate), own: map[cluster.NodeName]*bottleneck{}, roundTrip: roundTrip}
	settings, fronts := c.Settings("remote"), map[cluster.NodeName]*front{}
	for _, node := range c.Roster() {
		l.own[node.Name] = newBottleneck(unlimited)
		fronts[node.Name] = newFront(t, must.Have(settings.Network(c.Admin(), node.Name, node.Addr)))
	}
	settings.Timing = peers.Defaults().Timing
	settings.Network = func(_ pki.Credential, node cluster.NodeName, _ string) (http.RoundTripper, error) {
		return wire.NewBundler(&http.Transport{DialTLSContext: func(context.Context, string, string) (net.Conn, error) {
			return l.dial(t.Context(), fronts[node], l.own[node])
		}, MaxIdleConnsPerHost: 128}), nil
	}
	file := filepath.Join(t.TempDir(), "client.json")
	must.Succeed(t, (&config.Client{Cluster: c.Authority().Cluster, Nodes: config.Seeds(c.Roster()), Credential: c.Admin()}).Save(file))
	var err error
	l.Client, err = client.Open(inject.With(t.Context(), settings), file)
	must.Succeed(t, err)
	t.Cleanup(func() { _ = l.Close() })
	return l
}

func (l *shapedLink) dial(life context.Context, to *front, own *bottleneck) (net.Conn, error) {
	if err := wait.Sleep(life, 2*l.roundTrip); err != nil { // TCP's handshake, and that of TLS
		return nil, err
	}
	clientEnd, near := net.Pipe()
	far, nodeEnd := net.Pipe()
	open, hangUp := context.WithCancel(life)
	context.AfterFunc(open, func() { _, _ = near.Close(), far.Close() })
	go l.pump(open, hangUp, near, far, l.up, own)
	go l.pump(open, hangUp, far, near, l.down, own)
	select {
	case to.conns <- nodeEnd:
		return clientEnd, nil
	case <-life.Done():
		return nil, net.ErrClosed
	}
}

// pump moves one direction of a connection through a buffer, the bottlenecks and the delay.
func (l *shapedLink) pump(open context.Context, hangUp func(), from, to net.Conn, shared, own *bottleneck) {
	type packet struct {
		data []byte
		due  time.Time
	}
	buffered, flying := make(chan []byte, bufferPackets), make(chan packet, bufferPackets)
	go func() {
		defer close(buffered)
		for {
			data := make([]byte, packetBytes)
			n, err := from.Read(data)
			if err != nil {
				return
			}
			buffered <- data[:n]
		}
	}()
	go func() {
		defer close(flying)
		for data := range buffered {
			own.carry(open, len(data))
			shared.carry(open, len(data))
			flying <- packet{data, time.Now().Add(l.roundTrip / 2)}
		}
	}()
	defer hangUp()
	for p := range flying {
		if wait.Sleep(open, time.Until(p.due)) != nil || open.Err() != nil {
			continue
		}
		if _, err := to.Write(p.data); err != nil {
			hangUp()
		}
	}
}

// A front is the listener of one node's HTTP server.
type front struct {
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

func newFront(t *testing.T, node http.RoundTripper) *front {
	s := wire.NewServer(func(*http.Request) (pki.Identity, error) { return pki.Identity{}, nil })
	handOn(s, wire.Map, node)
	handOn(s, wire.Step, node)
	handOn(s, wire.Scan, node)
	handOn(s, wire.Put, node)
	handOn(s, wire.Fetch, node)
	f, server := &front{conns: make(chan net.Conn), closed: make(chan struct{})}, &http.Server{Handler: s}
	go server.Serve(f) //nolint:errcheck // it ends by being closed
	t.Cleanup(func() { _ = server.Close() })
	return f
}

func handOn[Req, Reply any](s *wire.Server, route wire.Route[Req, Reply], node http.RoundTripper) {
	wire.Handle(s, route, func(context.Context, *wire.Caller, *Req) error { return nil },
		func(ctx context.Context, c *wire.Caller, req *Req) (*Reply, error) {
			return route.Call(ctx, node, time.Hour, c.Epoch, req)
		})
}

func (f *front) Accept() (net.Conn, error) {
	select {
	case conn := <-f.conns:
		return conn, nil
	case <-f.closed:
		return nil, net.ErrClosed
	}
}

func (f *front) Close() error {
	f.once.Do(func() { close(f.closed) })
	return nil
}

func (*front) Addr() net.Addr { return &net.TCPAddr{} }
