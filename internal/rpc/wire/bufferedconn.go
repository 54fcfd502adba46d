package wire

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"sync"

	"github.com/strew/strew/internal/base/buffer"
)

const (
	// connBufferBytes is how much of a large frame goes through one system call.
	connBufferBytes = 256 << 10
	// copyBufferBytes is how much of a request's body is handed to TLS at a time.
	copyBufferBytes = 64 << 10
)

// A BufferedConn lies under TLS, which would otherwise make a system call for each
// record of 16 KiB. It has buffers only while a large frame is passing, so an idle
// connection costs no more for it.
type BufferedConn struct {
	net.Conn

	readBuffer []byte
	unread     []byte // the part of readBuffer that has not been returned yet
	streaming  bool   // the last read filled the caller's buffer, so more is likely to follow

	mu          sync.Mutex
	writeBuffer []byte // nil outside Coalesce
}

func (c *BufferedConn) Read(p []byte) (int, error) {
	if len(c.unread) == 0 && !c.streaming {
		n, err := c.Conn.Read(p)
		c.streaming = n == len(p) && n > smallFrameBytes
		return n, err
	}
	var err error
	if len(c.unread) == 0 {
		err = c.readAhead(len(p))
	}
	n := copy(p, c.unread)
	c.unread = c.unread[n:]
	if len(c.unread) == 0 {
		buffer.Put(c.readBuffer)
		c.readBuffer, c.unread = nil, nil
	}
	if n > 0 {
		return n, nil // a later read meets the error again
	}
	return 0, err
}

// readAhead reads into a buffer of its own, for a caller that wants so many bytes.
func (c *BufferedConn) readAhead(wanted int) error {
	c.readBuffer = buffer.Get(connBufferBytes)
	n, err := c.Conn.Read(c.readBuffer)
	c.unread = c.readBuffer[:n]
	c.streaming = n >= wanted
	return err
}

func (c *BufferedConn) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.writeBuffer == nil {
		return c.Conn.Write(p)
	}
	if len(c.writeBuffer)+len(p) > cap(c.writeBuffer) {
		if _, err := c.Conn.Write(c.writeBuffer); err != nil {
			return 0, err
		}
		c.writeBuffer = c.writeBuffer[:0]
	}
	c.writeBuffer = append(c.writeBuffer, p...)
	return len(p), nil
}

// Coalesce sends what write writes in as few system calls as it can.
func (c *BufferedConn) Coalesce(write func() error) error {
	c.mu.Lock()
	c.writeBuffer = buffer.Get(connBufferBytes)[:0]
	c.mu.Unlock()

	err := write()

	c.mu.Lock()
	defer c.mu.Unlock()
	if err == nil {
		_, err = c.Conn.Write(c.writeBuffer)
	}
	buffer.Put(c.writeBuffer)
	c.writeBuffer = nil
	return err
}

type bufferedConnKey struct{}

// ConnContext returns the context for the requests that a server gets over a
// connection. It lets the server coalesce the writes of their replies.
func ConnContext(ctx context.Context, under *BufferedConn) context.Context {
	return context.WithValue(ctx, bufferedConnKey{}, under)
}

// A clientConn is a client's TLS connection, which coalesces the writes of a request's body.
type clientConn struct {
	*tls.Conn
	under *BufferedConn
}

// ReadFrom is how net/http hands over a request's body.
func (c clientConn) ReadFrom(r io.Reader) (n int64, err error) {
	scratch := buffer.Get(copyBufferBytes)
	defer buffer.Put(scratch)
	err = c.under.Coalesce(func() error {
		n, err = io.CopyBuffer(c.Conn, r, scratch)
		return err
	})
	return n, err
}

// Close hangs up without TLS's closing alert. If the peer has stalled, the alert would
// wait behind a buffered write. It is not needed, because frames state their length.
func (c clientConn) Close() error { return c.under.Close() }
