package peers

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/strew/strew/internal/base/stack"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/pki"
)

// Peers is one process's view of a cluster. It is safe for concurrent use.
type Peers struct {
	Settings
	Identity pki.Identity // our own

	credential pki.Credential
	current    atomic.Pointer[cluster.Map]
	onAdopt    func(*cluster.Map) // may be nil

	lastTimestamp atomic.Uint64 // the last that nextTimestamp returned
	replyTimes    [classCount]movingAverage
	traffic       traffic
	windows       [directionCount]windowPair

	ctx    context.Context // of background work; it ends with Close
	cancel context.CancelFunc

	mu         sync.Mutex
	seeds      []config.Seed
	links      map[cluster.NodeName]*link
	overrides  map[cluster.NodeName]addressOverride
	away       []cluster.NodeName
	background sync.WaitGroup
}

// New returns a view that has no map until Refresh or Adopt gives it one. If
// onAdopt is not nil, it is told of each later map.
func New(settings Settings, credential pki.Credential, seeds []config.Seed, onAdopt func(*cluster.Map)) (*Peers, error) {
	identity, err := credential.Identity()
	if err != nil {
		return nil, err
	}
	p := &Peers{
		Settings:   settings,
		Identity:   identity,
		credential: credential,
		onAdopt:    onAdopt,
		seeds:      seeds,
		links:      map[cluster.NodeName]*link{},
		overrides:  map[cluster.NodeName]addressOverride{},
	}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	return p, nil
}

// Close abandons the requests that nothing waits for, and closes the connections.
func (p *Peers) Close() {
	// Under the lock, so that Go adds no work to the group once the wait has begun.
	p.mu.Lock()
	p.cancel()
	p.mu.Unlock()

	p.background.Wait()

	p.mu.Lock()
	defer p.mu.Unlock()
	for _, l := range p.links {
		l.closeIdleConnections()
	}
}

// Go runs work that may outlast the operation that began it, under a context
// that ends with Close. Cancelling a request would cost its connection, and
// would keep a write from a node that is only a little late.
func (p *Peers) Go(work func(context.Context)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.ctx.Err() != nil {
		go work(p.ctx) // its caller may be waiting for a result
		return
	}
	p.background.Go(func() {
		stack.Grow()
		work(p.ctx)
	})
}
