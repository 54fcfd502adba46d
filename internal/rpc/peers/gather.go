package peers

import (
	"context"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/wire"
)

// A HedgedRequest asks as few of some nodes as will do. It asks another whenever
// one fails or keeps it waiting, and gives up only when all that are left could
// not make up the shortfall.
type HedgedRequest[Reply any] struct {
	Nodes []cluster.NodeName
	Order []int // indexes into Nodes, whom to ask first; by default Peers.Order
	Class Class

	// Ask makes the request to Nodes[i]. It may outlast Run.
	Ask func(ctx context.Context, i int) (*Reply, error)
	// Take is given each reply, on Run's goroutine.
	Take func(i int, reply *Reply)
	// Enough reports whether the replies taken would do, together with perfect
	// ones from the nodes for which hoped is true.
	Enough func(hoped func(i int) bool) bool
}

// Run reports whether there was enough, and which nodes did not reply.
func (g HedgedRequest[Reply]) Run(ctx context.Context, p *Peers) (bool, Failures) {
	type result struct {
		Answer[Reply]
		i    int
		took time.Duration
	}
	const (
		unasked = iota
		awaited
		overdue
		done
	)
	if g.Order == nil {
		g.Order = p.Order(g.Nodes)
	}
	state, results := make([]uint8, len(g.Nodes)), make(chan result, len(g.Nodes))
	hopingFor := func(worst uint8) bool {
		return g.Enough(func(i int) bool { return state[i] >= awaited && state[i] <= worst })
	}
	var failures Failures
	calls := make([]*wire.Progress, len(g.Nodes))
	var slowest time.Duration // of the replies so far
	hedge := time.NewTimer(p.Timing.IdleTimeout)
	defer hedge.Stop()

	for next := 0; !hopingFor(unasked); {
		for ; next < len(g.Order) && !hopingFor(awaited); next++ {
			i := g.Order[next]
			state[i], calls[i] = awaited, wire.NewProgress()
			hedge.Reset(p.hedge(g.Class))
			p.Go(func(ctx context.Context) {
				reply, err := g.Ask(wire.WithProgress(ctx, calls[i]), i)
				results <- result{Answer[Reply]{reply, err}, i, calls[i].Age()}
			})
		}
		// With no hope left, the prompt nodes are still heard out, so that the
		// error blames only those at fault.
		hopeless := !hopingFor(overdue)
		waitingFor := 0
		for _, s := range state {
			if s == awaited || s == overdue && !hopeless {
				waitingFor++
			}
		}
		if waitingFor == 0 {
			for i, s := range state {
				if s == overdue {
					failures.Add(g.Nodes[i], wire.ErrSilent)
				}
			}
			return false, failures
		}

		select {
		case r := <-results:
			if r.Err != nil {
				failures.Add(g.Nodes[r.i], r.Err)
			} else {
				if state[r.i] == awaited || r.took < p.Timing.StragglerWait || p.SlowTransferActive() {
					p.latency[g.Class].add(r.took)
				}
				slowest = max(slowest, r.took)
				g.Take(r.i, r.Reply)
			}
			state[r.i] = done
		case <-hedge.C:
			wait, others := p.hedge(g.Class), slowest
			if next == 1 { // a lone request has only the earlier ones of its class to be measured by
				others = max(wait, time.Duration(p.latency[g.Class].nanos.Load()))
			}
			for i, s := range state {
				if s != awaited {
					continue
				}
				if g.holdsUp(calls[i], wait, others) {
					state[i] = overdue
					p.demote(g.Nodes[i], late)
				} else {
					hedge.Reset(wait / hedgeChecks)
				}
			}
		case <-ctx.Done():
			return false, failures
		}
	}
	return true, failures
}

// hedgeChecks is how often in a hedge's time a request that is past it is looked at.
const hedgeChecks = 4

// holdsUp reports whether another node should be asked beside a request that has
// had its time. Over a congested link that would only slow down both, so it takes
// a request that is quiet, or far slower than the others that have been answered.
func (g HedgedRequest[Reply]) holdsUp(call *wire.Progress, wait, others time.Duration) bool {
	switch {
	case g.Class == Small && !call.Replying(): // asking twice costs next to nothing
		return true
	case others > 0 && call.Age() > unfairness*others:
		return true
	default:
		return call.Quiet() >= wait
	}
}
