package gossip

import (
	"cmp"
	"context"
	"fmt"
	"log"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/strew/strew/internal/base/errkind"
)

// lookupTimeout does not scale with the interval, since no simulator has DNS.
const lookupTimeout = 10 * time.Second

// listen returns the transport beneath the seal, and the address to advertise.
func (g *Gossip) listen(ctx context.Context, logger *log.Logger) (_ memberlist.Transport, addr netip.AddrPort, _ error) {
	advertise := g.config.Advertise
	addrs, err := g.resolve(ctx, advertise)
	if err != nil {
		return nil, addr, err
	}
	addr = addrs[0]
	if addr.Addr().IsUnspecified() {
		return nil, addr, errkind.Invalid.Errorf("other nodes cannot gossip to %q; give this host's own name or IP address", advertise)
	}
	if g.config.Transport != nil {
		return g.config.Transport, addr, nil
	}
	bind := addr
	if listen := cmp.Or(g.config.Bind, advertise); listen != advertise {
		if addrs, err = g.resolve(ctx, listen); err != nil {
			return nil, addr, err
		}
		bind = addrs[0]
	}
	transport, err := openSockets(bind, logger)
	if err != nil {
		return nil, addr, fmt.Errorf("cannot listen for gossip on %s: %w; free the port or give the node another", bind, err)
	}
	if addr.Port() == 0 {
		addr = netip.AddrPortFrom(addr.Addr(), uint16(transport.GetAutoBindPort()))
	}
	return transport, addr, nil
}

// resolve returns at least one address, or an error. Addresses that other hosts
// can reach come first, and then IPv4.
func (g *Gossip) resolve(ctx context.Context, hostPort string) ([]netip.AddrPort, error) {
	host, service, err := net.SplitHostPort(hostPort)
	port, portErr := strconv.ParseUint(service, 10, 16)
	if err != nil || portErr != nil {
		return nil, errkind.Invalid.Errorf("the gossip address %q is malformed; write it as host:port", hostPort)
	}
	ip, err := netip.ParseAddr(cmp.Or(host, "0.0.0.0"))
	ips := []netip.Addr{ip}
	if err != nil {
		if g.config.Transport != nil {
			return nil, errkind.Invalid.Errorf("the gossip address %q has a host name; give a simulated node an IP address", hostPort)
		}
		ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
		defer cancel()
		if ips, err = g.config.Lookup(ctx, "ip", host); err != nil {
			return nil, fmt.Errorf("cannot resolve the gossip address %q: %w; check the host name", hostPort, err)
		}
	}
	addrs := make([]netip.AddrPort, len(ips))
	for i, ip := range ips {
		addrs[i] = netip.AddrPortFrom(ip.Unmap(), uint16(port))
	}
	slices.SortStableFunc(addrs, func(a, b netip.AddrPort) int { return rank(a.Addr()) - rank(b.Addr()) })
	return addrs, nil
}

// rank is lower for the addresses that resolve puts first.
func rank(ip netip.Addr) int {
	const maxBitLen = 128
	if ip.IsGlobalUnicast() {
		return ip.BitLen()
	}
	return maxBitLen + ip.BitLen()
}

// sockets is memberlist's own transport, with dials that Shutdown ends.
type sockets struct {
	*memberlist.NetTransport
	lifetime context.Context
	cancel   context.CancelFunc
}

func openSockets(bind netip.AddrPort, logger *log.Logger) (*sockets, error) {
	config := &memberlist.NetTransportConfig{BindAddrs: []string{bind.Addr().WithZone("").String()}, BindPort: int(bind.Port()), Logger: logger}
	transport, err := memberlist.NewNetTransport(config)
	// The port that the system picks for TCP may be taken for UDP.
	const maxRetries = 10 // a generous bound
	for try := 0; err != nil && bind.Port() == 0 && try < maxRetries; try++ {
		transport, err = memberlist.NewNetTransport(config)
	}
	if err != nil {
		return nil, err
	}
	lifetime, cancel := context.WithCancel(context.Background())
	return &sockets{transport, lifetime, cancel}, nil
}

func (s *sockets) DialTimeout(addr string, timeout time.Duration) (net.Conn, error) {
	return (&net.Dialer{Timeout: timeout}).DialContext(s.lifetime, "tcp", addr)
}

func (s *sockets) Shutdown() error {
	s.cancel()
	return s.NetTransport.Shutdown()
}
