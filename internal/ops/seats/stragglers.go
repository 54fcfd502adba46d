package seats

import (
	"slices"
	"time"

	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/wire"
)

// recheckDivisor says how soon holders that are late but still moving are looked
// at again: after the time that the segment has taken so far, divided by this.
const recheckDivisor = 8

// A stragglerTimer says when to look for stragglers. The zero value never expires.
type stragglerTimer struct {
	expired <-chan time.Time
	timeout time.Duration // a request that has been quiet for so long is a straggler
}

func (t *stragglerTimer) restart(timeout time.Duration) {
	t.timeout = timeout
	t.expired = time.After(timeout)
}

// extend has the timer expire once more, and leaves its timeout as it is.
func (t *stragglerTimer) extend(by time.Duration) { t.expired = time.After(by) }

// stragglerTimeout returns how much longer to wait for the pending requests. It
// grows with the time that the other holders have taken.
func (s *segmentSend) stragglerTimeout() time.Duration {
	p := s.upload.peers
	elapsed := time.Since(s.began)
	notStalled := func(to format.Placement) bool { return !p.Stalled(to.Node) }
	switch {
	case !slices.ContainsFunc(s.pending, notStalled):
		// They have all kept us waiting before. They get only a moment, which is
		// enough for one that has recovered and is about as quick as the others.
		return p.Timing.HedgeDelay/10 + elapsed/2
	case s.large():
		return p.Timing.IdleTimeout/2 + elapsed
	default:
		return p.Timing.StragglerWait + elapsed
	}
}

// findStragglers returns the pending requests that keep the upload waiting, and are
// not just behind a slow link. It leaves out any seat that has a request still moving.
func (s *segmentSend) findStragglers(timeout time.Duration) (stragglers []format.Placement) {
	othersTook := s.lastFilled.Sub(s.began)
	moving := map[int]bool{} // by seat
	for _, to := range s.pending {
		if s.upload.peers.IsStraggler(s.calls[to], timeout, othersTook) {
			stragglers = append(stragglers, to)
		} else {
			moving[to.Seat] = true
		}
	}
	return slices.DeleteFunc(stragglers, func(to format.Placement) bool { return moving[to.Seat] })
}

// replaceOrDrop offers each straggler's seat to a spare node, which then races it.
// If there is no spare, the seat is dropped, but only if ack others are filled.
// Until then the upload cannot do without it. It needs the Upload's mutex.
func (s *segmentSend) replaceOrDrop(stragglers []format.Placement) {
	u := s.upload
	offered := map[int]bool{} // by seat
	for _, straggler := range stragglers {
		u.peers.MarkStalled(straggler.Node)
		if !offered[straggler.Seat] {
			offered[straggler.Seat] = s.offerToSpare(straggler.Seat)
		}
	}
	if s.filled < u.ack {
		return
	}
	for _, straggler := range stragglers {
		if !offered[straggler.Seat] {
			u.failures.Add(straggler.Node, wire.ErrSilent)
			u.seats[straggler.Seat].dropped = true
			s.pending = slices.DeleteFunc(s.pending, forSeat(straggler.Seat))
		}
	}
}
