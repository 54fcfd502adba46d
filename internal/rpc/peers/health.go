package peers

import (
	"cmp"
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/wire"
)

// A standing is how a node did when it was last asked. Better ones sort first.
type standing int32

const (
	answering standing = iota
	late               // it was overtaken once, which a busy node often is
	failing            // it fails quickly, so asking it costs little
	stalled            // it keeps callers waiting
)

type health struct {
	standing atomic.Int32
	probing  atomic.Bool
	signs    signs
}

func (p *Peers) standing(node cluster.NodeName) standing {
	l, err := p.link(node)
	if err != nil {
		return failing
	}
	s := standing(l.standing.Load())
	if s != answering && l.probing.CompareAndSwap(false, true) {
		// Nothing else may ask it again for a long time, as it now comes last.
		p.Go(func(ctx context.Context) {
			_, _ = Call(ctx, p, node, wire.Map, p.epoch(), &wire.None{})
			time.AfterFunc(p.Timing.StragglerWait/4, func() { l.probing.Store(false) })
		})
	}
	return s
}

// demote lowers a node's standing to s, unless it is worse already.
func (p *Peers) demote(node cluster.NodeName, s standing) {
	if l, err := p.link(node); err == nil && standing(l.standing.Load()) < s {
		l.standing.Store(int32(s))
	}
}

// Suspected reports whether the node failed or stalled when it was last heard of.
func (p *Peers) Suspected(node cluster.NodeName) bool {
	return p.standing(node) >= failing || p.refusing(node)
}

// Stalled reports whether the node has kept a caller waiting, and not answered since.
func (p *Peers) Stalled(node cluster.NodeName) bool { return p.standing(node) == stalled }

// MarkStalled notes that the node has kept a caller waiting.
func (p *Peers) MarkStalled(node cluster.NodeName) { p.demote(node, stalled) }

// Order returns the indexes of nodes, with the doubted ones moved to the end.
func (p *Peers) Order(nodes []cluster.NodeName) []int {
	order, standings := make([]int, len(nodes)), make([]standing, len(nodes))
	for i, node := range nodes {
		order[i], standings[i] = i, p.standing(node)
	}
	slices.SortStableFunc(order, func(i, j int) int { return cmp.Compare(standings[i], standings[j]) })
	return order
}

// A Class is a kind of request whose replies take about equally long.
type Class int

// The classes.
const (
	Small Class = iota // a record, or a few small chunks
	Bulk               // megabytes of chunks, or a page of names
	classes
)

// average is a moving average of the time that replies take. Racing updates may
// lose a sample, which does no harm.
type average struct{ nanos atomic.Int64 }

func (a *average) add(d time.Duration) {
	if old := a.nanos.Load(); old != 0 {
		d = time.Duration(old) + (d-time.Duration(old))/8
	}
	a.nanos.Store(int64(d))
}

// hedge returns how long a request may take before another node is asked too.
// It rises with the load, so that a busy cluster is not asked everything twice.
func (p *Peers) hedge(class Class) time.Duration {
	usual := time.Duration(p.latency[class].nanos.Load())
	wait := p.Timing.HedgeDelay + 4*max(usual, p.roundTrip())
	if usual == 0 {
		wait = max(wait, p.Timing.StragglerWait/4)
	}
	return min(wait, p.Timing.IdleTimeout/2)
}
