package peers

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/strew/strew/internal/rpc/wire"
)

// A request that gets no answer has a stalled node or a congested link to blame.
// The other requests tell which. The way to one node is congested while a frame to
// or from it crosses slowly. The way to all is while most of those that have been
// heard from are slow, as the bottleneck is then on our side. Silence does not count
// against a node during congestion, but for a bounded time.

const (
	// signPatiences is how long a sign of congestion lasts, in units of Timing.Patience.
	signPatiences = 2
	// excusedSilences bounds the silence that congestion excuses, in units of
	// Timing.Silence. By default that lets TCP lose one packet five times in a row.
	excusedSilences = 6
	// lossRoundTrips is about what it takes TCP to make up for a packet that is lost twice.
	lossRoundTrips = 10
	// unfairness is how many times as long as the requests beside it one may take
	// by the whims of TCP alone.
	unfairness = 8
	// worthwhileRate, in bytes a second, is the least at which a request that the
	// operation can do without is waited for.
	worthwhileRate = 32 << 10
)

// traffic is what the calls to all nodes share.
type traffic struct {
	windows   [directions][sizes]window
	roundTrip atomic.Int64 // racing updates may lose a sample, which does no harm

	mu        sync.Mutex
	flowed    time.Time // when a slow frame last moved
	congested time.Time // when most nodes were last slow
}

// signs are what the calls to one node have shown of the way there.
type signs struct {
	mu       sync.Mutex
	flowed   time.Time
	answered time.Time
	late     bool // that answer took longer than Timing.Patience
}

// A path is a [wire.Path].
type path struct {
	p *Peers
	l *link
}

func (w path) NoteSlowFrame() {
	now := time.Now()
	w.l.signs.mu.Lock()
	w.l.signs.flowed = now
	w.l.signs.mu.Unlock()
	w.p.traffic.mu.Lock()
	w.p.traffic.flowed = now
	w.p.traffic.mu.Unlock()
	w.p.judgeCongestion(now)
}

// answered notes an answer to a call that began at the given time. One that is
// bare, and cost the node no work, took a round trip. Any other took at least that.
func (w path) answered(began time.Time, bare bool) {
	now := time.Now()
	took := now.Sub(began)
	if bare || took < w.p.roundTrip() {
		w.p.traffic.roundTrip.Store(int64(took))
	}
	late := took > w.p.Timing.StragglerWait
	w.l.signs.mu.Lock()
	w.l.signs.answered, w.l.signs.late = now, late
	w.l.signs.mu.Unlock()
	if late {
		w.p.judgeCongestion(now)
	}
}

func (w path) MaxCongestionWait() time.Duration { return w.p.maxCongestionWait() }

func (w path) CongestedUntil(moved time.Time) time.Time {
	w.l.signs.mu.Lock()
	sign := w.l.signs.flowed
	w.l.signs.mu.Unlock()
	if standing(w.l.standing.Load()) == stalled { // it has had the other excuses
		return w.p.excused(moved, sign)
	}
	return latest(w.p.excused(moved, latest(sign, w.p.congestedAt())), moved.Add(w.p.lossTime()))
}

func (p *Peers) roundTrip() time.Duration { return time.Duration(p.traffic.roundTrip.Load()) }

// lossTime returns how long lost packets may hold up a request on a link that is not congested.
func (p *Peers) lossTime() time.Duration {
	return min(lossRoundTrips*p.roundTrip(), p.Timing.IdleTimeout)
}

func (p *Peers) signTime() time.Duration          { return signPatiences * p.Timing.StragglerWait }
func (p *Peers) maxCongestionWait() time.Duration { return excusedSilences * p.Timing.IdleTimeout }

// excused returns until when a sign of congestion excuses a wait that began at since.
func (p *Peers) excused(since, sign time.Time) time.Time {
	return since.Add(min(max(sign.Add(p.signTime()).Sub(since), 0), p.maxCongestionWait()))
}

func (p *Peers) judgeCongestion(now time.Time) {
	recent := func(t time.Time) bool { return now.Sub(t) < p.signTime() }
	slow, prompt := 0, 0
	p.mu.Lock()
	for _, l := range p.links {
		l.signs.mu.Lock()
		if recent(l.signs.flowed) || recent(l.signs.answered) && l.signs.late {
			slow++
		} else if recent(l.signs.answered) {
			prompt++
		}
		l.signs.mu.Unlock()
	}
	p.mu.Unlock()
	if slow > prompt {
		p.traffic.mu.Lock()
		defer p.traffic.mu.Unlock()
		p.traffic.congested = now
	}
}

func (p *Peers) congestedAt() time.Time {
	p.traffic.mu.Lock()
	defer p.traffic.mu.Unlock()
	return p.traffic.congested
}

// SlowTransferActive reports whether some frame to or from a node is crossing slowly, and still moves.
func (p *Peers) SlowTransferActive() bool {
	p.traffic.mu.Lock()
	defer p.traffic.mu.Unlock()
	return time.Since(p.traffic.flowed) < p.signTime()
}

// IsStraggler reports whether to give up on a call that the operation can do without.
// That is so if it has been quiet for the length of wait, or if it is far slower
// than both the calls beside it, which took the given time, and a slow link.
func (p *Peers) IsStraggler(call *wire.Progress, wait, others time.Duration) bool {
	return call.Quiet() >= wait || call.Age() > unfairness*others+p.maxCongestionWait()+call.TimeAt(worthwhileRate)
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
