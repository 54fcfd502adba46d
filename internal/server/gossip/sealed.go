package gossip

import (
	"encoding/binary"
	"errors"
	"io"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"
)

const (
	// maxFrameBytes is several times the member list of the largest cluster.
	maxFrameBytes = 1 << 20

	// maxStreams bounds the open streams. A real one lasts a round trip, so the
	// oldest gives way and idle strangers cannot keep members out.
	maxStreams = 256

	// lengthBytes is the size of a frame's length, before it is sealed.
	lengthBytes = 4
)

var errStranger = errors.New("the peer does not have this cluster's gossip key")

// sealed is a transport that shows memberlist only what a holder of the key sent.
type sealed struct {
	memberlist.Transport
	keys    *keyring
	packets chan *memberlist.Packet
	streams chan net.Conn
	done    chan struct{}
	pumping sync.WaitGroup

	mu   sync.Mutex
	shut bool
	open []*stream // oldest first
}

func seal(inner memberlist.Transport, keys *keyring) *sealed {
	t := &sealed{
		Transport: inner, keys: keys,
		packets: make(chan *memberlist.Packet), streams: make(chan net.Conn), done: make(chan struct{}),
	}
	t.pumping.Go(func() { pump(inner.PacketCh(), t.packets, t.done, t.openPacket) })
	t.pumping.Go(func() {
		pump(inner.StreamCh(), t.streams, t.done, func(conn net.Conn) (net.Conn, bool) { return t.track(conn, false) })
	})
	return t
}

// pump passes on the items that admit accepts, as admit returns them.
func pump[T any](in <-chan T, out chan<- T, done <-chan struct{}, admit func(T) (T, bool)) {
	for {
		select {
		case <-done:
			return
		case item, ok := <-in:
			if !ok {
				return
			}
			item, ok = admit(item)
			if ok {
				select {
				case out <- item:
				case <-done:
				}
			}
		}
	}
}

func (t *sealed) PacketCh() <-chan *memberlist.Packet { return t.packets }

func (t *sealed) StreamCh() <-chan net.Conn { return t.streams }

func (t *sealed) WriteTo(plain []byte, addr string) (time.Time, error) {
	return t.Transport.WriteTo(t.keys.seal(nil, plain, forPacket), addr)
}

func (t *sealed) openPacket(p *memberlist.Packet) (*memberlist.Packet, bool) {
	plain, ok := t.keys.open(p.Buf, forPacket)
	return &memberlist.Packet{Buf: plain, From: p.From, Timestamp: p.Timestamp}, ok
}

func (t *sealed) DialTimeout(addr string, timeout time.Duration) (net.Conn, error) {
	conn, err := t.Transport.DialTimeout(addr, timeout)
	if err != nil {
		return nil, err
	}
	conn, ok := t.track(conn, true)
	if !ok {
		return nil, net.ErrClosed
	}
	return conn, nil
}

// track wraps a connection, or closes it if the transport is shut down.
func (t *sealed) track(conn net.Conn, dialled bool) (net.Conn, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.shut {
		_ = conn.Close()
		return nil, false
	}
	if len(t.open) == maxStreams {
		_ = t.open[0].Conn.Close()
		t.open = slices.Delete(t.open, 0, 1)
	}
	s := &stream{Conn: conn, transport: t, mayWrite: dialled}
	t.open = append(t.open, s)
	return s, true
}

func (t *sealed) Shutdown() error {
	t.mu.Lock()
	alreadyShut := t.shut
	t.shut = true
	for _, s := range t.open {
		_ = s.Conn.Close()
	}
	t.mu.Unlock()
	if alreadyShut {
		return nil
	}
	// The pumps go last, because the sockets wait until what they read is taken.
	err := t.Transport.Shutdown()
	close(t.done)
	t.pumping.Wait()
	return err
}

// A stream sends each write as a sealed length and a sealed frame, so that a
// stranger cannot make it allocate. One goroutine uses it.
type stream struct {
	net.Conn
	transport *sealed
	unread    []byte
	mayWrite  bool // this end dialled, or the other has shown the key
}

func (s *stream) Write(plain []byte) (int, error) {
	if !s.mayWrite {
		return 0, errStranger
	}
	keys := s.transport.keys
	header := keys.seal(nil, binary.BigEndian.AppendUint32(nil, uint32(len(plain))), forLength)
	if _, err := s.Conn.Write(keys.seal(header, plain, forFrame)); err != nil {
		return 0, err
	}
	return len(plain), nil
}

func (s *stream) Read(p []byte) (int, error) {
	for len(s.unread) == 0 {
		header, err := s.readSealed(lengthBytes, forLength)
		if err != nil {
			return 0, err
		}
		length := binary.BigEndian.Uint32(header)
		if length > maxFrameBytes {
			return 0, errors.New("a gossip message is too large")
		}
		if s.unread, err = s.readSealed(int(length), forFrame); err != nil {
			return 0, err
		}
		s.mayWrite = true
	}
	n := copy(p, s.unread)
	s.unread = s.unread[n:]
	return n, nil
}

func (s *stream) readSealed(length int, p purpose) ([]byte, error) {
	buf := make([]byte, length+sealOverhead)
	if _, err := io.ReadFull(s.Conn, buf); err != nil {
		return nil, err
	}
	plain, ok := s.transport.keys.open(buf, p)
	if !ok {
		return nil, errStranger
	}
	return plain, nil
}

func (s *stream) Close() error {
	t := s.transport
	t.mu.Lock()
	t.open = slices.DeleteFunc(t.open, func(other *stream) bool { return other == s })
	t.mu.Unlock()
	return s.Conn.Close()
}
