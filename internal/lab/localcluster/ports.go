package localcluster

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
)

// A node has a block of ports: one for TCP, the next for gossip over TCP and UDP,
// and the next for monitoring.
// They lie below the ports that systems give to outgoing connections, any of
// which could take a node's port while the node is down.
const (
	firstPort = 10000
	endPort   = 32768
	portTries = 2000
	portBlock = 4
)

func loopback(port int) string { return fmt.Sprint("127.0.0.1:", port) }

// monitorAddr returns where a node serves its metrics, or "" if it does not.
func (m *manifest) monitorAddr(name cluster.NodeName) string {
	for _, n := range m.Nodes {
		if addr, err := netip.ParseAddrPort(n.Addr); m.Monitor && n.Name == name && err == nil {
			return loopback(int(addr.Port()) + 2)
		}
	}
	return ""
}

// freePorts finds and reserves the addresses of a new node.
func (c *Cluster) freePorts(others []cluster.Node) (addr, gossip string, err error) {
	low, high := ephemeralPorts()
	for try := range portTries {
		port := firstPort + portBlock*rand.IntN((endPort-firstPort)/portBlock)
		addr, gossip = loopback(port), loopback(port+1)
		// A system may be set to give out all of our range; then any port must do.
		ephemeral := port+2 >= low && port <= high && try < portTries/2
		if ephemeral || slices.ContainsFunc(others, func(n cluster.Node) bool { return n.Addr == addr }) {
			continue
		}
		if err = c.reserve(addr); err == nil {
			if err = errors.Join(tryTCP(addr), tryTCP(gossip), tryUDP(gossip), tryTCP(loopback(port+2))); err == nil {
				return addr, gossip, nil
			}
		}
	}
	return "", "", fmt.Errorf("found no free port on 127.0.0.1 from %d to %d (%w); stop what uses them", firstPort, endPort-1, err)
}

// reserve keeps other local clusters, in any process, from a node's ports until
// Close. It holds UDP on the first of them, which the node has no use for, so
// the ports are safe both before the node starts and while it is down.
func (c *Cluster) reserve(addr string) error {
	token, err := net.ListenPacket("udp", addr)
	if err == nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.reserved = append(c.reserved, token)
	}
	return err
}

func tryTCP(addr string) error {
	l, err := net.Listen("tcp", addr)
	if err != nil {
		return err
	}
	return l.Close()
}

func tryUDP(addr string) error {
	l, err := net.ListenPacket("udp", addr)
	if err != nil {
		return err
	}
	return l.Close()
}

// ephemeralPorts returns Linux's range, or else zeros: other systems begin theirs at 49152.
func ephemeralPorts() (low, high int) {
	text, _ := os.ReadFile("/proc/sys/net/ipv4/ip_local_port_range")
	_, _ = fmt.Sscan(string(text), &low, &high)
	return low, high
}
