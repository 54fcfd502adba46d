package memory

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
)

// A network decides what becomes of each message between two processes.
type network struct {
	life    context.Context
	shut    context.CancelFunc
	latency time.Duration
	random  *lockedRand

	mu        sync.Mutex
	listeners map[string]*listener
	ports     map[string]*port
	cuts      map[link]int
	unplugged map[rig.Party]bool
	faults    []*rig.MessageFaults
	taps      []*Tap
	slowLinks []*slowLink
	// redirecting has clients find nodes by their names.
	redirecting bool
}

type link struct{ from, to rig.Party }

func newNetwork(seed uint64, latency time.Duration) *network {
	n := &network{
		latency: latency, random: &lockedRand{source: rand.New(rand.NewPCG(seed, 0))},
		listeners: map[string]*listener{}, ports: map[string]*port{}, cuts: map[link]int{}, unplugged: map[rig.Party]bool{},
	}
	n.life, n.shut = context.WithCancel(context.Background())
	return n
}

// lockedRand is a seeded source that is safe for concurrent use.
type lockedRand struct {
	mu     sync.Mutex
	source *rand.Rand
}

func (d *lockedRand) float() float64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.source.Float64()
}

func (d *lockedRand) upTo(limit time.Duration) time.Duration {
	return time.Duration(d.float() * float64(limit))
}

// A delivery is what becomes of one message.
type delivery struct {
	lost  bool
	delay time.Duration
	again time.Duration // after which a copy arrives, unless it is 0
}

func (n *network) drawDelivery(from, to rig.Party) (f delivery) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if f.delay = n.latency/10 + n.random.upTo(n.latency*9/10); from == to {
		return f
	}
	f.lost = n.cuts[link{from, to}] > 0 || n.unplugged[from] || n.unplugged[to]
	for _, l := range n.slowLinks {
		if l.party == from || l.party == to {
			f.delay += l.Delay
		}
	}
	for _, w := range n.faults {
		// Cubing makes most delays short enough to race the operation that they belong to.
		roll := n.random.float()
		delay := 1 + time.Duration(roll*roll*roll*float64(w.MaxDelay))
		f.lost = f.lost || n.random.float() < w.Lost
		if n.random.float() < w.Late {
			f.delay += delay
		}
		if n.random.float() < w.Repeated {
			f.again = delay
		}
	}
	return f
}

// Cut loses every message from one party to another, until restore is called. A
// request may thus take effect and its reply be lost.
func (c *Cluster) Cut(from, to rig.Party) (restore func()) {
	return c.net.change(func() { c.net.cuts[link{from, to}]++ }, func() { c.net.cuts[link{from, to}]-- })
}

// Disturb adds message faults, until restore is called.
func (c *Cluster) Disturb(w rig.MessageFaults) (restore func()) {
	n := c.net
	return n.change(func() { n.faults = append(n.faults, &w) }, func() { n.faults = without(n.faults, &w) })
}

// Disconnect loses every message to and from a node.
func (c *Cluster) Disconnect(_ context.Context, name cluster.NodeName) error {
	return c.unplug(name, true)
}

// Reconnect undoes Disconnect.
func (c *Cluster) Reconnect(_ context.Context, name cluster.NodeName) error {
	return c.unplug(name, false)
}

func (c *Cluster) unplug(name cluster.NodeName, unplugged bool) error {
	_, err := c.member(name)
	c.net.locked(func() { c.net.unplugged[rig.Party(name)] = unplugged })
	return err
}

func (n *network) locked(do func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	do()
}

func (n *network) change(do, undo func()) func() {
	n.locked(do)
	return sync.OnceFunc(func() { n.locked(undo) })
}

// without leaves list as it is for those who are reading it.
func without[T any](list []*T, item *T) []*T {
	return slices.DeleteFunc(slices.Clone(list), func(other *T) bool { return other == item })
}

// A process is one life of a node, or one client.
type process struct {
	net     *network
	name    rig.Party
	isNode  bool
	life    context.Context
	end     context.CancelFunc
	resumed chan struct{} // nil unless it is paused; under net.mu
}

func (n *network) spawn(name rig.Party) *process {
	p := &process{net: n, name: name}
	p.life, p.end = context.WithCancel(n.life)
	return p
}

func (p *process) pause() {
	p.net.locked(func() {
		if p.resumed == nil {
			p.resumed = make(chan struct{})
		}
	})
}

func (p *process) resume() {
	p.net.locked(func() {
		if p.resumed != nil {
			close(p.resumed)
			p.resumed = nil
		}
	})
}

func (p *process) paused() (resumed chan struct{}) {
	p.net.locked(func() { resumed = p.resumed })
	return resumed
}

// awake waits out a pause, and reports whether the process is still alive.
func (p *process) awake() bool {
	if resumed := p.paused(); resumed != nil {
		select {
		case <-resumed:
		case <-p.life.Done():
		}
	}
	return p.life.Err() == nil
}
