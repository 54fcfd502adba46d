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
	// maxUnproven bounds the connections that have yet to send a request. A stranger's
	// never does, as it cannot finish the handshake.
	maxUnproven = 1024
)

// A limitListener bounds its connections. When too many are unproven, it closes the
// oldest, so strangers cannot keep clients out by holding connections open.
type limitListener struct {
	net.Listener

	mu       sync.Mutex
	open     int
	unproven list.List // of *limitedConn, oldest first
}

func (l *limitListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		c := &limitedConn{BufferedConn: wire.BufferedConn{Conn: conn}}
		if l.admit(c) {
			return c, nil
		}
		_ = conn.Close()
	}
}

// admit counts a new connection, or returns false if there is no room for it.
func (l *limitListener) admit(c *limitedConn) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.open >= maxConnections {
		return false
	}
	l.open++
	c.inUnproven = l.unproven.PushBack(c)
	if l.unproven.Len() > maxUnproven {
		oldest := l.unproven.Remove(l.unproven.Front()).(*limitedConn)
		_ = oldest.Close() // the server then reports it closed, and track stops counting it
	}
	return true
}

// track is the server's ConnState. It acts on a connection's first request, and on its end.
func (l *limitListener) track(conn net.Conn, state http.ConnState) {
	c := unwrapTLS(conn)
	closed := state == http.StateClosed
	if state == http.StateNew || (c.proven && !closed) {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.unproven.Remove(c.inUnproven) // does nothing the second time
	c.proven = true
	if closed {
		l.open--
	}
}

// unwrapTLS returns what lies beneath one of the server's connections.
func unwrapTLS(conn net.Conn) *limitedConn { return conn.(*tls.Conn).NetConn().(*limitedConn) }

// A limitedConn is a connection of a limitListener.
type limitedConn struct {
	wire.BufferedConn
	inUnproven    *list.Element
	proven        bool
	firstByteSeen bool
}

// Read hangs up unless the connection begins with a TLS handshake. net/http would
// answer in plain text, and a stranger is to get nothing.
func (c *limitedConn) Read(p []byte) (int, error) {
	const handshakeRecord = 22 // TLS's content type
	n, err := c.BufferedConn.Read(p)
	if !c.firstByteSeen && n > 0 {
		c.firstByteSeen = true
		if p[0] != handshakeRecord {
			return 0, errors.Join(errors.New("not TLS"), c.Close())
		}
	}
	return n, err
}
