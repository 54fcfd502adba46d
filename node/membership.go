package node

import (
	"cmp"
	"context"
	"time"
)

// changeSpeedUp is how many times more often membershipLoop runs on the leader of a
// change, so that each stage ends soon after the nodes have done their part.
const changeSpeedUp = 10

// A blockReason is why the last syncMembership failed.
type blockReason struct{ err error }

// membershipLoop gets the node a map, a place in it, and the records that go with that
// place, and keeps them up to date. On raft's leader it also advances changes.
func (s *server) membershipLoop(ctx context.Context) {
	interval := s.host.Timing.StragglerWait
	// After failures the pause doubles from firstBackoff up to interval.
	firstBackoff := s.host.Timing.HedgeDelay
	backoff := firstBackoff
	for {
		err := s.syncMembership(ctx)
		if ctx.Err() != nil {
			return
		}
		pause := interval
		if err == nil {
			s.blockedBy.Store(nil)
			backoff = firstBackoff
		} else {
			s.noteBlocked(err, backoff, interval)
			pause = backoff
			backoff = min(2*backoff, interval)
		}
		// This runs after a failure too: a leader that cannot catch up must not hold up a
		// change any more than another node would.
		leadsChange := s.advanceChange(ctx)
		if leadsChange && err == nil {
			pause = interval / changeSpeedUp
		}
		if s.wakeMembership.Sleep(ctx, pause) != nil {
			return
		}
	}
}

// noteBlocked keeps a failure of syncMembership for status. The first few in a row are
// routine, as when the nodes start one after another, and are not logged. One is logged
// as the backoff takes its last step to the maximum, and then each that has a new reason.
func (s *server) noteBlocked(err error, backoff, maxBackoff time.Duration) {
	previous := s.blockedBy.Swap(&blockReason{err})
	if backoff < maxBackoff/2 {
		return
	}
	lastStep := backoff < maxBackoff
	newReason := previous == nil || previous.err.Error() != err.Error()
	if lastStep || newReason {
		s.Log.Warn("waiting", "reason", err)
	}
}

// syncMembership takes the steps from an empty directory to a node that answers for all
// its records, and returns why it could go no further. A step that is done already
// costs no request.
func (s *server) syncMembership(ctx context.Context) error {
	// Get the latest map.
	if peer, ok := s.peerWithLaterMap(); ok {
		s.peers.AddAddress(peer)
		_, _ = s.peers.AskMap(ctx, peer.Name) // the next round asks again
	}
	if s.store.Map() == nil {
		if err := s.findMap(ctx); err != nil {
			return err
		}
	}

	// Store it, and take part in raft even if that fails.
	adoptErr := s.adopt(s.peers.Map())
	raftErr := s.ensureRaft()
	if err := cmp.Or(adoptErr, raftErr); err != nil {
		return err
	}

	// Have the map list this store.
	if err := s.updateMapEntry(ctx); err != nil {
		return err
	}

	// Get the records, once the peers have had their say on the data directory.
	select {
	case <-s.storeChecked:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	if err := s.catchUp(ctx); err != nil {
		return err
	}
	return s.stillWaiting(ctx)
}
