package s3

import (
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// A patientListener accepts connections that give up on a stalled client.
type patientListener struct {
	net.Listener
	started chan struct{} // closed at the first Accept
	once    sync.Once
}

func (l *patientListener) Accept() (net.Conn, error) {
	l.once.Do(func() { close(l.started) })
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &patientConn{Conn: conn, patience: stallTime}, nil
}

// A patientConn bounds each read and write, and not their sum: a transfer may
// take any time while it moves, and one that stops frees its buffers and its lease.
type patientConn struct {
	net.Conn
	patience time.Duration
	bounded  atomic.Bool // the server has set a read deadline of its own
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
