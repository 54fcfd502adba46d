package peers

import (
	"fmt"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/wire"
)

// A link is the transport to one node at one address, and what its calls have shown.
// A node that moves gets a new link, and so starts with a clean history.
type link struct {
	addr      string
	transport http.RoundTripper

	lastHealth atomic.Int32 // a health
	probing    atomic.Bool  // a probe is under way, or has only just ended
	refusing   atomic.Bool  // the node answers, but serves nothing
	activity   linkActivity

	failedSeat atomic.Pointer[time.Time] // when it last failed to store a seat; nil if it has stored one since
}

func (l *link) closeIdleConnections() {
	if t, ok := l.transport.(*wire.Bundler); ok {
		t.CloseIdleConnections()
	}
}

// link returns the link to a node's present address, and makes one if there is none.
func (p *Peers) link(node cluster.NodeName) (*link, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	addr := p.resolveAddr(node)
	if addr == "" {
		return nil, fmt.Errorf("%s is not in the roster", node)
	}
	existing := p.links[node]
	if existing != nil && existing.addr == addr {
		return existing, nil
	}
	transport, err := p.Network(p.credential, node, addr)
	if err != nil {
		return nil, err
	}
	if existing != nil {
		existing.closeIdleConnections()
	}
	l := &link{addr: addr, transport: transport}
	p.links[node] = l
	return l, nil
}

// AddAddress tells where a node that the map does not list can be reached.
func (p *Peers) AddAddress(seed config.Seed) {
	p.mu.Lock()
	defer p.mu.Unlock()
	others := slices.DeleteFunc(slices.Clone(p.seeds), func(s config.Seed) bool { return s.Name == seed.Name })
	p.seeds = append(others, seed)
}

// An addressOverride gives a node's actual address for as long as it is listed at another.
type addressOverride struct{ listed, actual string }

// OverrideAddress tells where a node can be reached although it is listed elsewhere. It
// holds until the map gives the node another address.
func (p *Peers) OverrideAddress(node cluster.NodeName, addr string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	listed := p.listedAddr(node)
	if listed == addr || listed == "" {
		delete(p.overrides, node)
		return
	}
	p.overrides[node] = addressOverride{listed: listed, actual: addr}
}

// resolveAddr returns where to reach a node, or "" if that is unknown. It drops an
// override that is out of date, which would otherwise hold again if the node moved
// back. The caller holds p.mu.
func (p *Peers) resolveAddr(node cluster.NodeName) string {
	listed := p.listedAddr(node)
	if override, ok := p.overrides[node]; ok && override.listed == listed {
		return override.actual
	}
	delete(p.overrides, node)
	return listed
}

// listedAddr returns a node's address in the map, or else among the seeds. The caller holds p.mu.
func (p *Peers) listedAddr(node cluster.NodeName) string {
	if m := p.Map(); m != nil {
		if n := m.Node(node); n != nil {
			return n.Addr
		}
	}
	for _, seed := range p.seeds {
		if seed.Name == node {
			return seed.Addr
		}
	}
	return ""
}
