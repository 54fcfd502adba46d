package peers

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/wire"
)

// A health is how a node did when it was last asked. Better ones sort first, and any
// answer makes a node answering again.
type health int32

const (
	answering health = iota
	late             // a call to it was hedged, which often happens to a busy node
	failing          // it fails quickly, so asking it costs little
	stalled          // it keeps callers waiting
)

func (l *link) health() health     { return health(l.lastHealth.Load()) }
func (l *link) setHealth(h health) { l.lastHealth.Store(int32(h)) }

// checkHealth returns a node's health, and starts a probe if that is not the best.
// Such a node is asked last, so without a probe its recovery could long go unnoticed.
func (p *Peers) checkHealth(node cluster.NodeName) health {
	l, err := p.link(node)
	if err != nil {
		return failing
	}
	h := l.health()
	if h != answering {
		p.startProbe(node, l)
	}
	return h
}

// startProbe asks a node for its map in the background, unless a probe is under way
// or has only just ended.
func (p *Peers) startProbe(node cluster.NodeName, l *link) {
	if !l.probing.CompareAndSwap(false, true) {
		return
	}
	p.Go(func(ctx context.Context) {
		_, _ = Call(ctx, p, node, wire.Map, p.epoch(), &wire.None{}) // Call notes the node's health
		time.AfterFunc(p.Timing.probePause(), func() { l.probing.Store(false) })
	})
}

// demote lowers a node's health to h, unless it is worse already.
func (p *Peers) demote(node cluster.NodeName, h health) {
	if l, err := p.link(node); err == nil && l.health() < h {
		l.setHealth(h)
	}
}

// Suspected reports whether the node failed or stalled when it was last heard of, or
// is refusing to serve.
func (p *Peers) Suspected(node cluster.NodeName) bool {
	return p.checkHealth(node) >= failing || p.isRefusing(node)
}

// Stalled reports whether the node has kept a caller waiting, and not answered since.
func (p *Peers) Stalled(node cluster.NodeName) bool { return p.checkHealth(node) == stalled }

// MarkStalled notes that the node has kept a caller waiting.
func (p *Peers) MarkStalled(node cluster.NodeName) { p.demote(node, stalled) }

// SetRefusing notes whether a node answers without serving. It is suspected meanwhile.
func (p *Peers) SetRefusing(node cluster.NodeName, refusing bool) {
	if l, err := p.link(node); err == nil {
		l.refusing.Store(refusing)
	}
}

func (p *Peers) isRefusing(node cluster.NodeName) bool {
	l, err := p.link(node)
	return err == nil && l.refusing.Load()
}

// NoteSeat notes whether a node has just stored its seat, or has failed to.
func (p *Peers) NoteSeat(node cluster.NodeName, stored bool) {
	l, err := p.link(node)
	switch {
	case err != nil:
	case stored:
		l.failedSeat.Store(nil)
	default:
		l.failedSeat.Store(new(time.Now()))
	}
}

// TakesSeats reports whether a node is expected to store a seat. It is not if it is
// suspected or has lately failed to, as one with a full or hung disk answers probes.
func (p *Peers) TakesSeats(node cluster.NodeName) bool {
	l, err := p.link(node)
	if err != nil || p.Suspected(node) {
		return false
	}
	failed := l.failedSeat.Load()
	return failed == nil || time.Since(*failed) > p.Timing.failedSeatMemory()
}

// Order returns the indexes of nodes, from the best health to the worst. Nodes of
// equal health keep their order.
func (p *Peers) Order(nodes []cluster.NodeName) []int {
	order := make([]int, len(nodes))
	healths := make([]health, len(nodes))
	for i, node := range nodes {
		order[i] = i
		healths[i] = p.checkHealth(node)
	}
	slices.SortStableFunc(order, func(i, j int) int { return cmp.Compare(healths[i], healths[j]) })
	return order
}

// SetAway notes which nodes have been down for so long that their seats move.
func (p *Peers) SetAway(nodes []cluster.NodeName) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.away = nodes
}

// Away returns what was last given to SetAway, or heard from a node.
func (p *Peers) Away() []cluster.NodeName {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.away
}
