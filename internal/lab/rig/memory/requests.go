package memory

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"sync"
	"syscall"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
)

// A Message is a request or a reply on its way.
type Message struct {
	From, To rig.Party
	Path     string // of the route; see wire.Route.Path
	Body     []byte // a whole frame

	// A reply has the request that it answers, and an HTTP status.
	Request *Message
	Status  int

	Header http.Header // of a request; it asks for receipts only while there are slow links
}

// A Tap sees each request that has a listener to go to, and each reply, in a
// goroutine of the message's own. It holds the message back by blocking, for
// which ctx ends with the cluster; a request that it then lets go is delivered
// even if its sender has given up. It fails the call by returning an error,
// which the caller gets at once, or loses the message by returning [ErrLost].
// It may replace Body, and send a request to another node by changing To.
type Tap func(ctx context.Context, m *Message) error

// ErrLost has a message vanish, so that the caller waits for it in vain.
var ErrLost = errors.New("the message was lost")

var (
	errRefused = &net.OpError{Op: "dial", Net: "tcp", Err: syscall.ECONNREFUSED}
	errReset   = &net.OpError{Op: "read", Net: "tcp", Err: syscall.ECONNRESET}
)

// Tap adds a tap, until remove is called.
func (c *Cluster) Tap(tap Tap) (remove func()) {
	n := c.net
	return n.change(func() { n.taps = append(n.taps, &tap) }, func() { n.taps = without(n.taps, &tap) })
}

// BlockRequests fails every request to or from a node, and leaves its gossip alone,
// until restore is called. The callers are told at once, unless it is silent.
func (c *Cluster) BlockRequests(node cluster.NodeName, silent bool) (restore func()) {
	return c.Tap(func(ctx context.Context, m *Message) error {
		involved := m.From == rig.Party(node) || m.To == rig.Party(node)
		if !involved || m.From == m.To || m.Request != nil {
			return nil
		}
		if silent || wait.Sleep(ctx, c.net.latency) != nil {
			return ErrLost
		}
		return errReset
	})
}

// A listener is a process's handler at one address.
type listener struct {
	*process
	handler http.Handler
	open    context.Context
	shut    context.CancelFunc
	serving sync.WaitGroup // added to under net.mu
}

func (p *process) listen(addr string, handler http.Handler) (io.Closer, error) {
	p.net.mu.Lock()
	defer p.net.mu.Unlock()
	if l := p.net.listeners[addr]; l != nil && l.open.Err() == nil {
		return nil, errkind.Invalid.Errorf("%s listens at %s already", l.name, addr)
	}
	l := &listener{process: p, handler: handler}
	l.open, l.shut = context.WithCancel(p.life)
	p.net.listeners[addr] = l
	return l, nil
}

// Close breaks the connections, and waits for their handlers.
func (l *listener) Close() error {
	l.net.locked(l.shut)
	l.serving.Wait()
	return nil
}

func (n *network) listenerOf(name rig.Party) *listener {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, l := range n.listeners {
		if l.name == name && l.open.Err() == nil {
			return l
		}
	}
	return nil
}

// A route is a process's way to one node.
type route struct {
	from *process
	to   rig.Party
	addr string
	tls  *tls.ConnectionState
}

// dial is a wire.Network. It stands in for a handshake that has succeeded: the
// node gets the caller's certificate, and checks its cluster and role itself.
func (p *process) dial(credential pki.Credential, node cluster.NodeName, addr string) (http.RoundTripper, error) {
	leaf, err := credential.Leaf()
	if err != nil {
		return nil, err
	}
	return &route{p, rig.Party(node), addr, &tls.ConnectionState{PeerCertificates: []*x509.Certificate{leaf}}}, nil
}

type outcome struct {
	response *http.Response
	err      error
}

func (r *route) RoundTrip(req *http.Request) (*http.Response, error) {
	m := &Message{From: r.from.name, To: r.to, Path: req.URL.Path, Body: make([]byte, req.ContentLength)}
	_, err := io.ReadFull(req.Body, m.Body)
	if err = errors.Join(err, req.Body.Close(), req.Context().Err()); err != nil {
		return nil, err
	}
	m.Header = http.Header{wire.FormatHeader: req.Header[wire.FormatHeader]}
	if r.from.net.hasSlowLinks() {
		m.Header = req.Header
	}
	done := make(chan outcome, 1)
	go func() {
		if response, err := r.exchange(req.Context(), m); !errors.Is(err, ErrLost) { //nolint:bodyclose // the caller's
			done <- outcome{response, err}
		}
	}()
	select {
	case o := <-done:
		return o.response, o.err
	case <-req.Context().Done():
		return nil, context.Cause(req.Context())
	}
}

// listener returns what listens at the route's end, or nil.
func (r *route) listener() (l *listener) {
	n := r.from.net
	var redirected bool
	n.locked(func() {
		l = n.listeners[r.addr]
		redirected = n.redirecting && !r.from.isNode
	})
	if redirected {
		return n.listenerOf(r.to)
	}
	return l
}

// exchange takes a request to its node and the reply back.
func (r *route) exchange(caller context.Context, request *Message) (*http.Response, error) {
	n := r.from.net
	if !r.from.awake() {
		return nil, ErrLost
	}
	l := r.listener()
	if l == nil || l.open.Err() != nil {
		return nil, r.fail(errRefused)
	}
	if l.name != r.to {
		return nil, r.fail(fmt.Errorf("%s answers at the address of %s", l.name, r.to))
	}
	again, err := n.carry(request)
	if err != nil {
		return nil, err
	}
	if request.To != r.to {
		if l = n.listenerOf(request.To); l == nil {
			return nil, errRefused
		}
	}
	if again != nil {
		go func() {
			if again() {
				if l := n.listenerOf(request.To); l != nil {
					l.serve(n.life, request, r.tls)
				}
			}
		}()
	}

	w := l.serve(caller, request, r.tls)
	if w == nil {
		return nil, r.fail(errReset)
	}
	reply := &Message{From: request.To, To: request.From, Path: request.Path, Body: w.body.Bytes(), Request: request, Status: w.status}
	if _, err := n.carry(reply); err != nil {
		return nil, err
	}
	if !r.from.awake() {
		return nil, ErrLost
	}
	return &http.Response{
		StatusCode: reply.Status, Status: http.StatusText(reply.Status), Header: w.header,
		Body: n.body(caller, reply), ContentLength: int64(len(reply.Body)),
	}, nil
}

// fail returns an error of the far host's, which has the network to cross.
func (r *route) fail(err error) error {
	n := r.from.net
	if n.drawDelivery(r.from.name, r.to).lost || n.drawDelivery(r.to, r.from.name).lost || wait.Sleep(n.life, n.latency/10) != nil {
		return ErrLost
	}
	return err
}

// carry returns when a message has arrived. If it is to arrive twice, again
// waits for the second time.
func (n *network) carry(m *Message) (again func() bool, err error) {
	var taps []*Tap
	n.locked(func() { taps = n.taps })
	for _, tap := range taps {
		if err := (*tap)(n.life, m); err != nil {
			return nil, err
		}
	}
	f := n.drawDelivery(m.From, m.To)
	if f.lost || wait.Sleep(n.life, f.delay) != nil {
		return nil, ErrLost
	}
	if f.again > 0 {
		again = func() bool { return wait.Sleep(n.life, f.again) == nil }
	}
	return again, nil
}

// serve returns the reply, or nil if the listener closed before it was sent.
func (l *listener) serve(caller context.Context, m *Message, state *tls.ConnectionState) *recorder {
	admitted := l.awake()
	l.net.locked(func() {
		if admitted = admitted && l.open.Err() == nil; admitted {
			l.serving.Add(1)
		}
	})
	if !admitted {
		return nil
	}
	ctx, cancel := context.WithCancel(l.open)
	defer cancel()
	if caller.Err() == nil { // otherwise the request is late, and runs in full
		defer context.AfterFunc(caller, cancel)()
	}
	w := &recorder{header: http.Header{}, status: http.StatusOK, sendReceipt: func() { go l.carryReceipt(caller, m) }}
	l.handler.ServeHTTP(w, (&http.Request{
		Method: http.MethodPost, URL: &url.URL{Path: m.Path}, TLS: state,
		Header: m.Header, Body: l.net.body(ctx, m), ContentLength: int64(len(m.Body)),
	}).WithContext(ctx))
	l.serving.Done()
	if !l.awake() || l.open.Err() != nil {
		return nil
	}
	return w
}

// A recorder keeps a handler's reply.
type recorder struct {
	header http.Header
	status int
	body   bytes.Buffer

	sendReceipt func()
}

func (w *recorder) WriteHeader(status int) {
	if status == http.StatusProcessing {
		w.sendReceipt()
		return
	}
	w.status = status
}

func (w *recorder) Header() http.Header         { return w.header }
func (w *recorder) Write(p []byte) (int, error) { return w.body.Write(p) }

// The caller's own watchdog stands in for the deadlines of a connection.
func (*recorder) SetReadDeadline(time.Time) error  { return nil }
func (*recorder) SetWriteDeadline(time.Time) error { return nil }
