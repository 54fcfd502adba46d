package s3

import (
	"context"
	"crypto/tls"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/strew/strew/internal/rpc/wire"
)

// A clientListener accepts clientConns.
type clientListener struct {
	net.Listener
	secure  bool            // TLS will lie on top
	serving context.Context // ends when the gateway is told to stop
	started chan struct{}   // closed at the first Accept
	once    sync.Once
}

func (l *clientListener) Accept() (net.Conn, error) {
	l.once.Do(func() { close(l.started) })
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	c := &clientConn{Conn: &idleTimeoutConn{Conn: conn, timeout: idleTimeout}}
	if l.secure {
		c.Conn = &wire.BufferedConn{Conn: c.Conn}
	}
	// fasthttp takes a new connection for a request under way, and would wait for it before stopping.
	c.cancelCloseOnStop = context.AfterFunc(l.serving, func() { _ = conn.Close() })
	return c, nil
}

// A clientConn is the connection of an S3 client, below any TLS.
type clientConn struct {
	net.Conn
	cancelCloseOnStop func() bool // keeps it open when the gateway is told to stop
}

func connOf(x *fasthttp.RequestCtx) *clientConn {
	if secure, ok := x.Conn().(*tls.Conn); ok {
		return secure.NetConn().(*clientConn)
	}
	return x.Conn().(*clientConn)
}

// coalesce sends what write writes in as few system calls as it can.
func (c *clientConn) coalesce(write func() error) error {
	if buffered, ok := c.Conn.(*wire.BufferedConn); ok {
		return buffered.Coalesce(write)
	}
	return write()
}

func (c *clientConn) Close() error {
	c.cancelCloseOnStop()
	return c.Conn.Close()
}

// An idleTimeoutConn bounds each read and write, and not their sum: a transfer may
// take any time while it moves, and one that stops frees its buffers and its lease.
type idleTimeoutConn struct {
	net.Conn
	timeout time.Duration
	bounded atomic.Bool // the server has set a read deadline of its own
}

func (c *idleTimeoutConn) SetReadDeadline(t time.Time) error {
	c.bounded.Store(!t.IsZero())
	return c.Conn.SetReadDeadline(t)
}

func (c *idleTimeoutConn) Read(p []byte) (int, error) {
	if !c.bounded.Load() {
		if err := c.Conn.SetReadDeadline(time.Now().Add(c.timeout)); err != nil {
			return 0, err
		}
	}
	return c.Conn.Read(p)
}

func (c *idleTimeoutConn) Write(p []byte) (int, error) {
	if err := c.SetWriteDeadline(time.Now().Add(c.timeout)); err != nil {
		return 0, err
	}
	return c.Conn.Write(p)
}
