package s3

import (
	"context"
	"crypto/tls"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// A patientListener accepts connections that give up on a stalled client.
type patientListener struct {
	net.Listener
	serving context.Context // ends when the gateway is told to stop
	started chan struct{}   // closed at the first Accept
	once    sync.Once
}

func (l *patientListener) Accept() (net.Conn, error) {
	l.once.Do(func() { close(l.started) })
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	// fasthttp takes a new connection for a request under way, and would wait for it before stopping.
	keep := context.AfterFunc(l.serving, func() { _ = conn.Close() })
	return &patientConn{Conn: conn, patience: stallTime, keep: keep}, nil
}

// A patientConn bounds each read and write, and not their sum: a transfer may
// take any time while it moves, and one that stops frees its buffers and its lease.
type patientConn struct {
	net.Conn
	patience time.Duration
	bounded  atomic.Bool // the server has set a read deadline of its own
	keep     func() bool // spares it from being closed the moment that the gateway stops
}

// markUsed notes that a connection has brought a request.
func markUsed(conn net.Conn) {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	if c, ok := conn.(*patientConn); ok {
		c.keep()
	}
}

func (c *patientConn) Close() error {
	c.keep()
	return c.Conn.Close()
}

func (c *patientConn) SetReadDeadline(t time.Time) error {
	c.bounded.Store(!t.IsZero())
	return c.Conn.SetReadDeadline(t)
}

func (c *patientConn) Read(p []byte) (int, error) {
	if !c.bounded.Load() {
		if err := c.Conn.SetReadDeadline(time.Now().Add(c.patience)); err != nil {
			return 0, err
		}
	}
	return c.Conn.Read(p)
}

func (c *patientConn) Write(p []byte) (int, error) {
	if err := c.SetWriteDeadline(time.Now().Add(c.patience)); err != nil {
		return 0, err
	}
	return c.Conn.Write(p)
}
