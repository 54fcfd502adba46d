package records

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// A Change returns the next content of a register, or nil to leave it, or an
// error to refuse. It may be called several times, and any one call may be the
// one that takes effect.
type Change func(current Snapshot) (*register.Content, error)

// An Outcome is the register after a write.
type Outcome struct {
	Snapshot // after a retry, it may include later changes by others
	// Behind lists the replicas that are not known to have the new value and its mark.
	Behind []cluster.NodeName
}

// Write applies a change at most once. An error of kind Uncertain means that it
// may yet take effect; after any other, it never does.
func Write(ctx context.Context, p *peers.Peers, key format.Key, change Change) (Outcome, error) {
	var (
		m       *cluster.Map
		refusal error
		// A change may wait long for its seats. The ballot has then often been
		// passed by a floor, after which a refused accept could not be told from
		// one that took effect. So the write prepares once more instead.
		stale, renewed bool
	)
	write := register.NewWrite(func(current register.Content) (next *register.Content) {
		var s Snapshot
		began := time.Now()
		if s, refusal = snapshot(m, key, register.Value{Content: current}); refusal == nil {
			next, refusal = change(s)
		}
		stale = !renewed && refusal == nil && next != nil && time.Since(began) > p.Timing.IdleTimeout
		if refusal != nil || stale {
			return nil
		}
		return next
	})
	fail := func(err error) (Outcome, error) {
		if write.InDoubt() {
			err = errkind.Uncertain.Errorf("the write may or may not have happened: %w", err)
		}
		return Outcome{}, err
	}

	retry := newRetry(p)
	for outbid := 0; ; {
		m = p.Map()
		group, err := groupOf(m, key)
		if err != nil {
			return fail(err)
		}
		a := newAttempt(p, m, group, key, write)
		a.run(ctx)

		switch status := write.Status(); {
		case status == register.Unchanged && stale:
			stale, renewed, retry = false, true, newRetry(p)
		case status == register.Applied || status == register.Unchanged:
			s, err := snapshot(m, key, write.Value())
			if status == register.Unchanged && refusal != nil {
				err = refusal
			}
			return Outcome{Snapshot: s, Behind: a.linger(ctx)}, err
		case ctx.Err() != nil:
			return fail(context.Cause(ctx))
		case status == register.Forgotten:
			return fail(errkind.Unavailable.Errorf("too many other writes came before it could be confirmed"))
		case status == register.Unreachable:
			if !retry.again(ctx, m) {
				return fail(retry.err(ctx, a.failures, a.shortfall()))
			}
		case time.Since(retry.began) > 6*p.Timing.IdleTimeout && outbid > 8:
			return fail(errkind.Unavailable.Errorf("other writers of this name kept getting in first; try again"))
		default:
			// The first refusal may only mean that our clock is behind.
			if outbid++; outbid > 1 {
				pause := min((a.roundTrip+p.Timing.HedgeDelay/10)<<min(outbid, 8), p.Timing.StragglerWait)
				if err := wait.Sleep(ctx, rand.N(pause)); err != nil {
					return fail(err)
				}
			}
		}
	}
}

// An attempt carries the messages of one ballot, under one map.
type attempt struct {
	p     *peers.Peers
	epoch cluster.Epoch
	group cluster.Group
	key   format.Key
	write *register.Write

	began      time.Time
	roundTrip  time.Duration // until the first reply
	slowest    time.Duration // of the replies
	replies    chan delivery
	owed       [][]*wire.Progress // by replica: the accepts and marks on their way
	marked     []bool
	refused    []bool // by replica: the accept
	superseded bool   // some replica has a later value
	failures   peers.Failures
}

type delivery struct {
	register.Message
	call  *wire.Progress
	reply *register.Reply
	err   error
}

func newAttempt(p *peers.Peers, m *cluster.Map, group cluster.Group, key format.Key, write *register.Write) *attempt {
	g := len(group.Nodes)
	return &attempt{
		p: p, epoch: m.Epoch, group: group, key: key, write: write, began: time.Now(),
		replies: make(chan delivery, 3*g), owed: make([][]*wire.Progress, g), marked: make([]bool, g), refused: make([]bool, g),
	}
}

func (a *attempt) send(messages []register.Message) {
	for _, message := range messages {
		call := wire.NewProgress()
		if message.Op != register.Prepare {
			a.owed[message.To] = append(a.owed[message.To], call)
		}
		a.p.Go(func(ctx context.Context) {
			req := &wire.StepRequest{Key: a.key, Request: message.Request}
			reply, err := peers.Call(wire.WithProgress(ctx, call), a.p, a.group.Nodes[message.To], wire.Step, a.epoch, req)
			a.replies <- delivery{message, call, reply, err}
		})
	}
}

func (a *attempt) take(d delivery) {
	a.owed[d.To] = slices.DeleteFunc(a.owed[d.To], func(call *wire.Progress) bool { return call == d.call })
	if d.err == nil {
		a.slowest = max(a.slowest, d.call.Age())
	}
	if d.err != nil {
		a.failures.Add(a.group.Nodes[d.To], d.err)
	} else if d.Op == register.Mark {
		// A refused mark means that a later value has come, which is as good.
		a.marked[d.To] = true
		a.superseded = a.superseded || d.reply.Refused
	} else if d.Op == register.Accept {
		a.refused[d.To] = d.reply.Refused
	}
	a.send(a.write.Receive(d.Message, d.reply))
}

// run goes on until the write is no longer pending, or is better begun afresh.
func (a *attempt) run(ctx context.Context) {
	a.send(a.write.Begin(a.p.Ballot(a.write.OutbidBy()), a.group.Config))
	var contested <-chan time.Time
	for a.write.Status() == register.Pending {
		select {
		case d := <-a.replies:
			if a.roundTrip == 0 {
				a.roundTrip = time.Since(a.began)
			}
			a.take(d)
			if !a.write.Contested() {
				contested = nil
			} else if contested == nil {
				contested = time.After(a.p.Timing.HedgeDelay + 2*a.roundTrip)
			}
		case <-contested: // the deciding vote is a slow replica's
			return
		case <-ctx.Done():
			return
		}
	}
}

func (a *attempt) shortfall() string {
	// The write stops at the failure that decides it, and there may be more.
	return "at most " + writeShortfall(a.group, func(i int) bool { return a.failures[a.group.Nodes[i]] == nil })
}

// linger waits a bounded time for every live replica to have the value and its
// mark, and returns those that have not.
func (a *attempt) linger(ctx context.Context) (behind []cluster.NodeName) {
	owedBy := func(matters func(cluster.NodeName) bool) bool {
		for i, calls := range a.owed {
			if len(calls) > 0 && matters(a.group.Nodes[i]) {
				return true
			}
		}
		return false
	}
	anyone := func(cluster.NodeName) bool { return true }
	if !owedBy(anyone) {
		return nil // nothing was written
	}
	wait, others := a.p.Timing.StragglerWait+4*a.roundTrip, a.slowest
	patience := time.NewTimer(wait)
	defer patience.Stop()
	for waiting := true; waiting && owedBy(func(n cluster.NodeName) bool { return !a.p.Stalled(n) }); {
		select {
		case d := <-a.replies:
			a.take(d)
		case <-ctx.Done():
			waiting = false
		case <-patience.C:
			waiting = a.overtake(wait, others)
			patience.Reset(a.p.Timing.StragglerWait)
		}
	}
	for i, marked := range a.marked {
		// Over a long link a steward may finish the write before we do. Its round
		// then brings the value to the replicas that refused ours.
		if !marked && (!a.superseded || !a.refused[i]) {
			behind = append(behind, a.group.Nodes[i])
		}
	}
	if owedBy(anyone) {
		a.p.Go(func(context.Context) {
			for owedBy(anyone) {
				a.take(<-a.replies)
			}
		})
	}
	return behind
}

// overtake notes the replicas that keep the write waiting, and reports whether
// any other is just behind a slow link.
func (a *attempt) overtake(wait, others time.Duration) (moving bool) {
	for i, calls := range a.owed {
		if slices.ContainsFunc(calls, func(call *wire.Progress) bool { return !a.p.IsStraggler(call, wait, others) }) {
			moving = true
		} else if len(calls) > 0 {
			a.p.MarkStalled(a.group.Nodes[i])
		}
	}
	return moving
}
