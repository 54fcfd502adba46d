package gossip

import (
	"bytes"
	"context"
	"errors"
	"net"
	"os"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"
)

// A fakeNetwork joins ports in memory. What crosses a partition is lost, and a
// dial across one hangs until it times out.
type fakeNetwork struct {
	mu     sync.Mutex
	ports  map[string]*fakePort
	apart  map[string]bool // the addresses on the far side
	dials  int
	packed bytes.Buffer // every packet sent
}

type fakePort struct {
	network *fakeNetwork
	addr    string
	packets chan *memberlist.Packet
	streams chan net.Conn
	open    context.Context
	shut    context.CancelFunc
}

func (n *fakeNetwork) port(addr string) *fakePort {
	n.mu.Lock()
	defer n.mu.Unlock()
	p := &fakePort{network: n, addr: addr, packets: make(chan *memberlist.Packet, 256), streams: make(chan net.Conn)}
	p.open, p.shut = context.WithCancel(context.Background())
	n.ports[addr] = p
	return p
}

func (n *fakeNetwork) partition(addrs ...string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.apart = map[string]bool{}
	for _, addr := range addrs {
		n.apart[addr] = true
	}
}

func (p *fakePort) route(addr string) (to *fakePort, cut bool) {
	n := p.network
	n.mu.Lock()
	defer n.mu.Unlock()
	if cut = n.apart[p.addr] != n.apart[addr]; cut {
		return nil, true
	}
	if to = n.ports[addr]; to == nil || to.open.Err() != nil || p.open.Err() != nil {
		return nil, false
	}
	return to, false
}

func (p *fakePort) FinalAdvertiseAddr(ip string, port int) (net.IP, int, error) {
	return net.ParseIP(ip), port, nil
}

func (p *fakePort) WriteTo(b []byte, addr string) (time.Time, error) {
	p.network.mu.Lock()
	p.network.packed.Write(b)
	p.network.mu.Unlock()
	if to, _ := p.route(addr); to != nil {
		select {
		case to.packets <- &memberlist.Packet{Buf: b, From: &net.UnixAddr{Name: p.addr}, Timestamp: time.Now()}:
		default:
		}
	}
	return time.Now(), nil
}

func (p *fakePort) DialTimeout(addr string, timeout time.Duration) (net.Conn, error) {
	p.network.mu.Lock()
	p.network.dials++
	p.network.mu.Unlock()
	to, cut := p.route(addr)
	if cut {
		time.Sleep(timeout)
		return nil, os.ErrDeadlineExceeded
	}
	if to != nil {
		near, far := net.Pipe()
		select {
		case to.streams <- far:
			return near, nil
		case <-to.open.Done():
		}
	}
	return nil, errors.New("connection refused")
}

func (p *fakePort) PacketCh() <-chan *memberlist.Packet { return p.packets }
func (p *fakePort) StreamCh() <-chan net.Conn           { return p.streams }
func (p *fakePort) Shutdown() error                     { p.shut(); return nil }
