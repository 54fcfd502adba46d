package host

import (
	"container/list"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"sync"

	"github.com/strew/strew/internal/rpc/wire"
)

// Limits on connections, which keep descriptors and memory for the store.
const (
	maxConnections = 16384
	maxUnproven    = 1024 // that have yet to send a request, as strangers' never do
)

// A gate is a listener that bounds its connections. When too many are unproven,
// the oldest gives way, so strangers cannot keep clients out by waiting.
type gate struct {
	net.Listener

	mu       sync.Mutex
	open     int
	unproven list.List
}

func (g *gate) Accept() (net.Conn, error) {
	for {
		conn, err := g.Listener.Accept()
		if err != nil {
			return nil, err
		}
		if c := (&gated{BufferedConn: wire.BufferedConn{Conn: conn}}); g.admit(c) {
			return c, nil
		}
		_ = conn.Close()
	}
}

func (g *gate) admit(c *gated) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.open >= maxConnections {
		return false
	}
	g.open++
	if c.waiting = g.unproven.PushBack(c); g.unproven.Len() > maxUnproven {
		_ = g.unproven.Remove(g.unproven.Front()).(*gated).Close() // the server then reports it closed
	}
	return true
}

func gatedUnder(conn net.Conn) *gated { return conn.(*tls.Conn).NetConn().(*gated) }

// track is the server's ConnState.
func (g *gate) track(conn net.Conn, state http.ConnState) {
	c := gatedUnder(conn)
	if state == http.StateNew || c.proven && state != http.StateClosed {
		return
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.unproven.Remove(c.waiting)
	if c.proven = true; state == http.StateClosed {
		g.open--
	}
}

// gated hangs up unless it begins with a TLS handshake. net/http would answer
// in plain text, and a stranger is to get nothing.
type gated struct {
	wire.BufferedConn
	waiting       *list.Element
	begun, proven bool
}

func (c *gated) Read(p []byte) (int, error) {
	const handshakeRecord = 22
	n, err := c.BufferedConn.Read(p)
	if !c.begun && n > 0 {
		if c.begun = true; p[0] != handshakeRecord {
			return 0, errors.Join(errors.New("not TLS"), c.Close())
		}
	}
	return n, err
}
