package monitor

import (
	"net"
)

type countingListener struct {
	net.Listener
	requests *Requests
}

func (l countingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return countingConn{conn, l.requests}, nil
}

type countingConn struct {
	net.Conn
	requests *Requests
}

func (c countingConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.requests.received.Add(float64(n))
	return n, err
}

func (c countingConn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	c.requests.sent.Add(float64(n))
	return n, err
}
