package wire

import (
	"crypto/tls"
	"io"
	"net"
	"sync"

	"github.com/strew/strew/internal/base/buffer"
)

// batchBytes is how much of a large frame goes through one system call.
const batchBytes = 256 << 10

// A BufferedConn connection lies under TLS, which would otherwise make a system call
// for each record of 16 KiB. It has buffers only while a large frame is passing,
// so idle connections cost no more for it.
type BufferedConn struct {
	net.Conn

	in, unread []byte
	streaming  bool // the last read filled all the room that it had

	mu  sync.Mutex
	out []byte // nil unless writes are being held back
}

func (c *BufferedConn) Read(p []byte) (n int, err error) {
	if len(c.unread) == 0 && c.streaming {
		c.in = buffer.Get(batchBytes)
		n, err = c.Conn.Read(c.in)
		c.unread, c.streaming = c.in[:n], n >= len(p)
	} else if len(c.unread) == 0 {
		n, err = c.Conn.Read(p)
		c.streaming = n == len(p) && n > smallFrameBytes
		return n, err
	}
	n = copy(p, c.unread)
	if c.unread = c.unread[n:]; len(c.unread) == 0 {
		buffer.Put(c.in)
		c.in, c.unread = nil, nil
	}
	if n > 0 {
		err = nil // the next read meets it again
	}
	return n, err
}

func (c *BufferedConn) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.out == nil {
		return c.Conn.Write(p)
	}
	if len(c.out)+len(p) > cap(c.out) {
		if _, err := c.Conn.Write(c.out); err != nil {
			return 0, err
		}
		c.out = c.out[:0]
	}
	c.out = append(c.out, p...)
	return len(p), nil
}

// Coalesce sends what write writes in as few system calls as it can.
func (c *BufferedConn) Coalesce(write func() error) error {
	c.mu.Lock()
	c.out = buffer.Get(batchBytes)[:0]
	c.mu.Unlock()
	err := write()

	c.mu.Lock()
	defer c.mu.Unlock()
	if err == nil {
		_, err = c.Conn.Write(c.out)
	}
	buffer.Put(c.out)
	c.out = nil
	return err
}

// sending is a client's connection. net/http hands it a request's body through ReadFrom.
type sending struct {
	*tls.Conn
	under *BufferedConn
}

func (s sending) ReadFrom(r io.Reader) (n int64, err error) {
	room := buffer.Get(64 << 10)
	defer buffer.Put(room)
	err = s.under.Coalesce(func() error {
		n, err = io.CopyBuffer(s.Conn, r, room)
		return err
	})
	return n, err
}

// Close hangs up at once. TLS's farewell would wait behind a batch for a peer
// that has stalled, and frames state their length, so it tells nothing.
func (s sending) Close() error { return s.under.Close() }
