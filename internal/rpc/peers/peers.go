package peers

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/strew/strew/internal/base/stack"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
)

// Peers is safe for concurrent use.
type Peers struct {
	Settings
	Identity pki.Identity // our own

	credential pki.Credential
	seeds      []config.Seed
	current    atomic.Pointer[cluster.Map]
	adopted    func(*cluster.Map)
	lastTick   atomic.Uint64
	latency    [classes]average
	traffic    traffic

	life context.Context // ends with Close
	end  context.CancelFunc

	mu         sync.Mutex
	links      map[cluster.NodeName]*link
	redirects  map[cluster.NodeName]redirect
	away       []cluster.NodeName
	background sync.WaitGroup
}

// New returns a view that has no map until Refresh or Adopt gives it one. If
// adopted is not nil, it is told of each later map.
func New(settings Settings, credential pki.Credential, seeds []config.Seed, adopted func(*cluster.Map)) (*Peers, error) {
	identity, err := credential.Identity()
	if err != nil {
		return nil, err
	}
	p := &Peers{
		Settings: settings, Identity: identity, credential: credential, seeds: seeds, adopted: adopted,
		links: map[cluster.NodeName]*link{}, redirects: map[cluster.NodeName]redirect{},
	}
	p.life, p.end = context.WithCancel(context.Background())
	return p, nil
}

// Connect returns a client's view, with a map.
func Connect(ctx context.Context, settings Settings, c *config.Client) (*Peers, error) {
	p, err := New(settings, c.Credential, c.Nodes, nil)
	if err != nil {
		return nil, err
	}
	if err := p.firstMap(ctx); err != nil {
		p.Close()
		return nil, err
	}
	p.Go(p.watch)
	return p, nil
}

// Close abandons the requests that nothing waits for, and closes the connections.
func (p *Peers) Close() {
	p.mu.Lock()
	p.end()
	p.mu.Unlock()
	p.background.Wait()
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, l := range p.links {
		l.close()
	}
}

// Go runs work that may outlast the operation that began it, under a context
// that ends with Close. Cancelling a request would cost its connection, and
// would keep a write from a node that is only a little late.
func (p *Peers) Go(work func(context.Context)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.life.Err() != nil {
		go work(p.life)
		return
	}
	p.background.Go(func() {
		stack.Grow()
		work(p.life)
	})
}

// Ballot returns a ballot that nobody has used, above the given one. That one
// comes from a register, and so from anyone who may write its bucket. It must
// leave no trace here, or it would spread to every other bucket.
func (p *Peers) Ballot(above register.Ballot) register.Ballot {
	var proposer [8]byte
	rand.Read(proposer[:]) // it never fails
	return register.Ballot{Count: max(p.tick(), above.Count+1), Proposer: binary.BigEndian.Uint64(proposer[:]) | 1}
}

// tick returns the clock in microseconds, or more if that has been returned before.
func (p *Peers) tick() uint64 {
	now := uint64(max(p.Now().UnixMicro(), 0))
	for {
		last := p.lastTick.Load()
		if next := max(now, last+1); p.lastTick.CompareAndSwap(last, next) {
			return next
		}
	}
}

// A link is the way to one node at one address.
type link struct {
	addr      string
	transport http.RoundTripper
	health
	refusing atomic.Bool // it answers, but serves nothing
}

func (l *link) close() {
	if t, ok := l.transport.(*wire.Bundler); ok {
		t.CloseIdleConnections()
	}
}

// AddAddress tells where a node that the map does not list can be reached.
func (p *Peers) AddAddress(seed config.Seed) {
	p.mu.Lock()
	defer p.mu.Unlock()
	others := slices.DeleteFunc(slices.Clone(p.seeds), func(s config.Seed) bool { return s.Name == seed.Name })
	p.seeds = append(others, seed)
}

// A redirect stands in for the address that a node is listed at.
type redirect struct{ listed, actual string }

// OverrideAddress tells where a node can be reached although it is listed elsewhere. It
// holds until the map gives the node another address.
func (p *Peers) OverrideAddress(node cluster.NodeName, addr string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if listed := p.listedAddr(node); listed == addr || listed == "" {
		delete(p.redirects, node)
	} else {
		p.redirects[node] = redirect{listed, addr}
	}
}

// SetRefusing notes whether a node answers without serving. It is doubted meanwhile.
func (p *Peers) SetRefusing(node cluster.NodeName, refusing bool) {
	if l, err := p.link(node); err == nil {
		l.refusing.Store(refusing)
	}
}

func (p *Peers) refusing(node cluster.NodeName) bool {
	l, err := p.link(node)
	return err == nil && l.refusing.Load()
}

func (p *Peers) link(node cluster.NodeName) (*link, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	addr := p.addr(node)
	if addr == "" {
		return nil, fmt.Errorf("%s is not in the roster", node)
	}
	l := p.links[node]
	if l != nil && l.addr == addr {
		return l, nil
	}
	transport, err := p.Network(p.credential, node, addr)
	if err != nil {
		return nil, err
	}
	if l != nil {
		l.close()
	}
	l = &link{addr: addr, transport: transport}
	p.links[node] = l
	return l, nil
}

func (p *Peers) addr(node cluster.NodeName) string {
	listed := p.listedAddr(node)
	if r, ok := p.redirects[node]; ok && r.listed == listed {
		return r.actual
	}
	delete(p.redirects, node) // or it would hold again if the node moved back
	return listed
}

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
