package peers

import (
	"context"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/wire"
)

// A HedgedRequest asks as few of some nodes as will do:
//
//  1. It asks nodes, in order, until the awaited replies would be enough.
//  2. A call that fails is no longer counted on, so step 1 asks another node at once.
//  3. Nor is a call that is overdue after the hedge delay. That call goes on, and its
//     reply is taken if it comes.
//  4. It gives up only when every node has been asked, and the calls still under way
//     could not make up the shortfall.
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
func (h HedgedRequest[Reply]) Run(ctx context.Context, p *Peers) (bool, Failures) {
	if h.Order == nil {
		h.Order = p.Order(h.Nodes)
	}
	r := hedgeRun[Reply]{
		HedgedRequest: h,
		peers:         p,
		calls:         make([]hedgedCall, len(h.Nodes)),
		results:       make(chan hedgeResult[Reply], len(h.Nodes)),
		timer:         time.NewTimer(p.Timing.IdleTimeout), // the first call resets it
	}
	defer r.timer.Stop()

	for !r.hasEnough() {
		for r.asked < len(r.Order) && !r.enoughWithAwaited() {
			r.askNext()
		}
		if !r.worthWaiting() {
			r.failOverdue()
			return false, r.failures
		}
		select {
		case result := <-r.results:
			r.takeResult(result)
		case <-r.timer.C:
			r.markOverdue()
		case <-ctx.Done():
			return false, r.failures
		}
	}
	return true, r.failures
}

// A hedgeRun is the state of one Run. The calls' goroutines only send to results.
type hedgeRun[Reply any] struct {
	HedgedRequest[Reply]
	peers *Peers

	calls   []hedgedCall            // by index into Nodes
	asked   int                     // how many of Order
	results chan hedgeResult[Reply] // has room for all, so a call that outlasts Run never blocks
	timer   *time.Timer             // fires when an awaited call may be overdue

	slowestReply time.Duration
	failures     Failures
}

type hedgedCall struct {
	state    callState
	progress *wire.Progress
}

type callState uint8

const (
	unasked callState = iota
	awaited           // under way, and counted on
	overdue           // under way, and no longer counted on
	done
)

type hedgeResult[Reply any] struct {
	Answer[Reply]
	index int // into Nodes
	took  time.Duration
}

func (r *hedgeRun[Reply]) hasEnough() bool {
	return r.Enough(func(int) bool { return false })
}

func (r *hedgeRun[Reply]) enoughWithAwaited() bool {
	calls := r.calls
	return r.Enough(func(i int) bool { return calls[i].state == awaited })
}

func (r *hedgeRun[Reply]) enoughWithAllUnderWay() bool {
	calls := r.calls
	return r.Enough(func(i int) bool { return calls[i].state == awaited || calls[i].state == overdue })
}

// askNext starts the call to the next node in the order.
func (r *hedgeRun[Reply]) askNext() {
	i := r.Order[r.asked]
	r.asked++
	progress := wire.NewProgress()
	r.calls[i] = hedgedCall{state: awaited, progress: progress}
	r.timer.Reset(r.peers.hedgeDelay(r.Class))

	ask, results := r.Ask, r.results
	r.peers.Go(func(ctx context.Context) {
		reply, err := ask(wire.WithProgress(ctx, progress), i)
		results <- hedgeResult[Reply]{Answer: Answer[Reply]{reply, err}, index: i, took: progress.Age()}
	})
}

// worthWaiting reports whether there is a call to wait for. An overdue call is waited
// for only while success is possible. An awaited one is heard out even when it is
// not, so that the error names only the nodes that failed.
func (r *hedgeRun[Reply]) worthWaiting() bool {
	canSucceed := r.enoughWithAllUnderWay()
	for _, call := range r.calls {
		if call.state == awaited || (call.state == overdue && canSucceed) {
			return true
		}
	}
	return false
}

// failOverdue counts the overdue calls as failures.
func (r *hedgeRun[Reply]) failOverdue() {
	for i, call := range r.calls {
		if call.state == overdue {
			r.failures.Add(r.Nodes[i], wire.ErrSilent)
		}
	}
}

func (r *hedgeRun[Reply]) takeResult(result hedgeResult[Reply]) {
	p, call := r.peers, &r.calls[result.index]
	if result.Err != nil {
		r.failures.Add(r.Nodes[result.index], result.Err)
	} else {
		// A reply from a node that stalled must not raise the hedge delay for all nodes.
		typical := call.state == awaited || result.took < p.Timing.StragglerWait || p.SlowTransferActive()
		if typical {
			p.replyTimes[r.Class].add(result.took)
		}
		r.slowestReply = max(r.slowestReply, result.took)
		r.Take(result.index, result.Reply)
	}
	call.state = done
}

// checksPerHedgeDelay is how often in each further hedge delay a call is looked at
// again, if it was not yet overdue after the first.
const checksPerHedgeDelay = 4

// markOverdue runs when the hedge delay has passed. It stops counting on the calls
// that are overdue, and sets the timer to look at the others again.
func (r *hedgeRun[Reply]) markOverdue() {
	p := r.peers
	delay := p.hedgeDelay(r.Class)
	othersTook := r.slowestReply
	if r.asked == 1 {
		// A lone call can be compared only with the earlier requests of its class.
		othersTook = max(delay, p.replyTimes[r.Class].value())
	}
	for i := range r.calls {
		call := &r.calls[i]
		if call.state != awaited {
			continue
		}
		if r.isOverdue(call.progress, delay, othersTook) {
			call.state = overdue
			p.demote(r.Nodes[i], late)
		} else {
			r.timer.Reset(delay / checksPerHedgeDelay)
		}
	}
}

// isOverdue reports whether another node should be asked beside a call that has had
// its hedge delay. Over a congested link that would only slow down both. So a call
// that may be moving much data must be quiet, or far slower than those that were answered.
func (r *hedgeRun[Reply]) isOverdue(call *wire.Progress, delay, othersTook time.Duration) bool {
	switch {
	case r.Class == Small && !call.Replying(): // asking twice costs next to nothing
		return true
	case othersTook > 0 && call.Age() > maxSlowdown*othersTook:
		return true
	default:
		return call.Quiet() >= delay
	}
}
