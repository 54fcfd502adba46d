package records

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/peers"
)

// A write that keeps being outbid gives up only when it has passed both of these
// bounds, so it has had many attempts even if each is slow, and a long time even
// if each is quick. The values are only generous.
const (
	maxOutbids            = 8
	maxContentionTimeouts = 6 // in units of Timing.IdleTimeout
)

// maxBackoffDoublings stops the doubling of the backoff before it can overflow.
const maxBackoffDoublings = 8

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
//
// It makes attempts (prepare, change, accept, mark) until one has a value chosen
// or the change declines. It then waits a bounded time for the slower replicas.
func Write(ctx context.Context, p *peers.Peers, key format.Key, change Change) (Outcome, error) {
	w := &writer{peers: p, key: key, change: change, retry: newRetrier(p)}
	w.state = register.NewWrite(w.callChange)
	return w.run(ctx)
}

// A writer is one call of Write, across all of its attempts.
type writer struct {
	peers  *peers.Peers
	key    format.Key
	change Change
	state  *register.Write // the protocol's state machine

	retry   *retrier // for attempts that lack a quorum
	outbids int      // the attempts that have lost to another writer

	attemptMap *cluster.Map // the map of the attempt under way
	refusal    error        // from the latest call of change

	// A change may wait long for its seats. The partition's floor (see package
	// register) has then often passed the ballot, and a refused accept could not be
	// told from one that took effect. So the result of a slow change is discarded,
	// and the write prepares again. It does so only once, or a change that is always
	// slow would never finish.
	tooSlow       bool // the latest result of change was discarded
	preparedAgain bool
}

// run makes attempts until the write is done or has failed.
func (w *writer) run(ctx context.Context) (Outcome, error) {
	for {
		w.attemptMap = w.peers.Map()
		group, err := groupOf(w.attemptMap, w.key)
		if err != nil {
			return w.fail(err)
		}
		a := newAttempt(w.peers, w.attemptMap.Epoch, group, w.key, w.state)
		a.run(ctx)

		status := w.state.Status()
		switch {
		case status == register.Unchanged && w.tooSlow:
			w.tooSlow = false
			w.preparedAgain = true
			w.retry = newRetrier(w.peers) // the wait for the change does not count against retries
		case status == register.Applied || status == register.Unchanged:
			return w.finish(ctx, a)
		case ctx.Err() != nil:
			return w.fail(context.Cause(ctx))
		case status == register.Forgotten:
			return w.fail(errkind.Unavailable.Errorf("too many other writes came before it could be confirmed"))
		case status == register.Unreachable:
			if !w.retry.again(ctx, w.attemptMap) {
				return w.fail(quorumError(ctx, a.failures, a.shortfall()))
			}
		default: // it was outbid, or is still pending after some replica refused it
			if err := w.backOff(ctx, a); err != nil {
				return w.fail(err)
			}
		}
	}
}

// callChange is the [register.Change] of this write. The state machine calls it
// between prepare and accept. It returns nil to leave the register as it is.
func (w *writer) callChange(current register.Content) *register.Content {
	began := time.Now()
	var next *register.Content
	snapshot, err := newSnapshot(w.attemptMap, w.key, register.Value{Content: current})
	if err == nil {
		next, err = w.change(snapshot)
	}
	w.refusal = err

	changes := err == nil && next != nil
	w.tooSlow = changes && !w.preparedAgain && time.Since(began) > w.peers.Timing.IdleTimeout
	if !changes || w.tooSlow {
		return nil
	}
	return next
}

// backOff pauses after an attempt has lost to another writer, or returns an error
// if it is time to give up. The pause is random, and its limit doubles each time.
func (w *writer) backOff(ctx context.Context, lost *attempt) error {
	timing := w.peers.Timing
	triedLongEnough := time.Since(w.retry.began) > maxContentionTimeouts*timing.IdleTimeout
	if triedLongEnough && w.outbids > maxOutbids {
		return errkind.Unavailable.Errorf("other writers of this name kept getting in first; try again")
	}

	w.outbids++
	if slow := lost.slowestReply; slow > timing.StragglerWait {
		// The value is slow to reach some replica, and so is the other writer's. With a
		// shorter pause than that takes, each would keep outbidding the other.
		return wait.Sleep(ctx, slow+rand.N(slow))
	}
	if w.outbids == 1 {
		return nil // the first refusal may only mean that our clock is behind
	}
	minUnit := timing.HedgeDelay / 10 // for a round trip of next to nothing
	maxPause := (lost.roundTrip + minUnit) << min(w.outbids, maxBackoffDoublings)
	maxPause = min(maxPause, timing.StragglerWait)
	return wait.Sleep(ctx, rand.N(maxPause))
}

// finish returns the outcome of a write whose last attempt ended with a chosen value.
func (w *writer) finish(ctx context.Context, last *attempt) (Outcome, error) {
	snapshot, err := newSnapshot(w.attemptMap, w.key, w.state.Value())
	if w.state.Status() == register.Unchanged && w.refusal != nil {
		err = w.refusal
	}
	behind := last.awaitStragglers(ctx)
	return Outcome{Snapshot: snapshot, Behind: behind}, err
}

// fail returns err, as Uncertain if an accept that was sent may have taken effect.
func (w *writer) fail(err error) (Outcome, error) {
	if w.state.InDoubt() {
		err = errkind.Uncertain.Errorf("the write may or may not have happened: %w", err)
	}
	return Outcome{}, err
}
