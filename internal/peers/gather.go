package peers

import (
	"context"
	"time"

	"github.com/strew/strew/internal/cluster"
	"github.com/strew/strew/internal/wire"
)

// A Gathering asks as few of some nodes as will do. It asks another whenever
// one fails or keeps it waiting, and gives up only when all that are left could
// not make up the shortfall.
type Gathering[Reply any] struct {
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
func (g Gathering[Reply]) Run(ctx context.Context, p *Peers) (bool, Failures) {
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
	hedge := time.NewTimer(p.Timing.Silence)
	defer hedge.Stop()

	for next := 0; !hopingFor(unasked); {
		for ; next < len(g.Order) && !hopingFor(awaited); next++ {
			i := g.Order[next]
			state[i] = awaited
			hedge.Reset(p.hedge(g.Class))
			p.Go(func(ctx context.Context) {
				began := time.Now()
				reply, err := g.Ask(ctx, i)
				results <- result{Answer[Reply]{reply, err}, i, time.Since(began)}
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
				if state[r.i] == awaited || r.took < p.Timing.Patience {
					p.latency[g.Class].add(r.took)
				}
				g.Take(r.i, r.Reply)
			}
			state[r.i] = done
		case <-hedge.C:
			for i, s := range state {
				if s == awaited {
					state[i] = overdue
					p.demote(g.Nodes[i], late)
				}
			}
		case <-ctx.Done():
			return false, failures
		}
	}
	return true, failures
}
