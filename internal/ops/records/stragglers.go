package records

import (
	"context"
	"slices"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/wire"
)

// stragglerRoundTrips is added to Timing.StragglerWait, so that the wait suits a
// long link too. A replica needs two, for its accept and its mark; the rest is slack.
const stragglerRoundTrips = 4

// awaitStragglers is the last step of a write. The value is chosen already, so
// this decides only whether the object is left healthy. It waits a bounded time
// for every live replica to have the value and its mark, and returns those that
// do not. Nothing may use the attempt afterwards.
func (a *attempt) awaitStragglers(ctx context.Context) (behind []cluster.NodeName) {
	if !a.anyPending() {
		return nil // nothing was written
	}
	a.receiveUntilStalled(ctx)
	behind = a.behind()

	if a.anyPending() {
		// An accept that is answered later still gets its mark.
		a.peers.Go(func(context.Context) {
			for a.anyPending() {
				a.receive(<-a.responses)
			}
		})
	}
	return behind
}

// receiveUntilStalled handles responses until only stalled replicas have any to give.
func (a *attempt) receiveUntilStalled(ctx context.Context) {
	timeout := a.peers.Timing.StragglerWait + stragglerRoundTrips*a.roundTrip
	quorumTook := a.slowestReply
	timer := time.NewTimer(timeout)
	defer timer.Stop()

	for a.anyPendingUnstalled() {
		select {
		case r := <-a.responses:
			a.receive(r)
		case <-ctx.Done():
			return
		case <-timer.C:
			moving := a.markStalled(timeout, quorumTook)
			if !moving {
				return
			}
			timer.Reset(a.peers.Timing.StragglerWait)
		}
	}
}

func (a *attempt) anyPending() bool {
	return slices.ContainsFunc(a.replicas, func(r replicaProgress) bool { return len(r.pending) > 0 })
}

func (a *attempt) anyPendingUnstalled() bool {
	for i, replica := range a.replicas {
		if len(replica.pending) > 0 && !a.peers.Stalled(a.group.Nodes[i]) {
			return true
		}
	}
	return false
}

// markStalled notes the replicas that keep the write waiting, so that later
// operations do not wait for them. It reports whether any other replica is still
// moving, and is only behind a slow link.
func (a *attempt) markStalled(timeout, quorumTook time.Duration) (moving bool) {
	isMoving := func(call *wire.Progress) bool { return !a.peers.IsStraggler(call, timeout, quorumTook) }
	for i, replica := range a.replicas {
		if slices.ContainsFunc(replica.pending, isMoving) {
			moving = true
		} else if len(replica.pending) > 0 {
			a.peers.MarkStalled(a.group.Nodes[i])
		}
	}
	return moving
}

// behind returns the replicas that are not known to have the value and its mark.
func (a *attempt) behind() (nodes []cluster.NodeName) {
	for i, replica := range a.replicas {
		// Over a long link a steward may finish the write before we do. Its round
		// then brings the value to the replicas that refused ours.
		hasItFromAnother := a.superseded && replica.refusedAccept
		if !replica.marked && !hasItFromAnother {
			nodes = append(nodes, a.group.Nodes[i])
		}
	}
	return nodes
}
