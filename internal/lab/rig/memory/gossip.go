package memory

import (
	"context"
	"net"
	"os"
	"slices"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/strew/strew/internal/base/wait"
)

// A port is a process's memberlist.Transport.
type port struct {
	*process
	addr    string
	packets chan *memberlist.Packet
	streams chan net.Conn
	open    context.Context
	shut    context.CancelFunc
}

func (p *process) openPort(addr string) *port {
	g := &port{process: p, addr: addr, packets: make(chan *memberlist.Packet, 256), streams: make(chan net.Conn)}
	g.open, g.shut = context.WithCancel(p.life)
	p.net.locked(func() { p.net.ports[addr] = g })
	return g
}

// reach returns the open port at addr, and whether what is sent to it is lost.
func (g *port) reach(addr string) (to *port, lost bool) {
	g.net.locked(func() { to = g.net.ports[addr] })
	if to == nil || to.open.Err() != nil || g.open.Err() != nil {
		return nil, false
	}
	return to, g.net.drawDelivery(g.name, to.name).lost || g.paused() != nil || to.paused() != nil
}

func (g *port) WriteTo(packet []byte, addr string) (time.Time, error) {
	now := time.Now()
	if to, lost := g.reach(addr); to != nil && !lost {
		select {
		case to.packets <- &memberlist.Packet{Buf: slices.Clone(packet), From: portAddr(g.addr), Timestamp: now}:
		default:
		}
	}
	return now, nil
}

func (g *port) DialTimeout(addr string, timeout time.Duration) (net.Conn, error) {
	to, lost := g.reach(addr)
	if to == nil {
		return nil, errRefused
	}
	if lost || g.net.drawDelivery(to.name, g.name).lost {
		_ = wait.Sleep(g.open, timeout) // the dial fails either way
		return nil, &net.OpError{Op: "dial", Net: "tcp", Err: os.ErrDeadlineExceeded}
	}
	near, far := net.Pipe()
	select {
	case to.streams <- far:
		return near, nil
	case <-to.open.Done():
		return nil, errRefused
	}
}

func (g *port) FinalAdvertiseAddr(ip string, port int) (net.IP, int, error) {
	return net.ParseIP(ip), port, nil
}

func (g *port) PacketCh() <-chan *memberlist.Packet { return g.packets }
func (g *port) StreamCh() <-chan net.Conn           { return g.streams }

func (g *port) Shutdown() error {
	g.shut()
	return nil
}

type portAddr string

func (portAddr) Network() string  { return "udp" }
func (a portAddr) String() string { return string(a) }
