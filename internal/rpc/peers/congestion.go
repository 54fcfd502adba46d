package peers

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/strew/strew/internal/rpc/wire"
)

// When a request gets no answer, either the node has stalled or the network is
// congested. The other requests tell which:
//
//   - The link to one node is congested while a frame to or from it crosses slowly.
//   - All links are congested while most of the nodes that were heard from lately are
//     slow, because the bottleneck is then on our side.
//
// Silence does not count against a node during congestion, up to Timing.maxCongestionWait.

const (
	// lossRoundTrips is about what it takes TCP to make up for a packet that is lost twice.
	lossRoundTrips = 10
	// maxSlowdown is how many times as long as the requests beside it one may take,
	// merely because TCP shares a link unevenly.
	maxSlowdown = 8
	// minStragglerRate, in bytes a second, is the least rate at which a request that
	// the operation can do without is waited for.
	minStragglerRate = 32 << 10
)

// traffic is what the calls to all nodes have shown.
type traffic struct {
	roundTrip atomic.Int64 // a time.Duration; racing updates may lose a sample, which does no harm

	mu          sync.Mutex
	slowFrameAt time.Time // when a slow frame last moved
	congestedAt time.Time // when most nodes were last slow
}

// linkActivity is what the calls to one node have shown.
type linkActivity struct {
	mu            sync.Mutex
	slowFrameAt   time.Time // when a slow frame last moved
	answeredAt    time.Time
	answerWasSlow bool // it took longer than Timing.StragglerWait
}

// A linkPath is the [wire.Path] of the calls over one link.
type linkPath struct {
	peers *Peers
	link  *link
}

func (lp linkPath) NoteSlowFrame() {
	activity, traffic := &lp.link.activity, &lp.peers.traffic
	now := time.Now()

	activity.mu.Lock()
	activity.slowFrameAt = now
	activity.mu.Unlock()

	traffic.mu.Lock()
	traffic.slowFrameAt = now
	traffic.mu.Unlock()

	lp.peers.detectCongestion(now)
}

// noteAnswer notes the answer to a call that began at the given time. A trivial call
// costs the node no work, so it measures the round trip. Any other only bounds it.
func (lp linkPath) noteAnswer(began time.Time, trivial bool) {
	p, activity := lp.peers, &lp.link.activity
	now := time.Now()
	took := now.Sub(began)
	if trivial || took < p.roundTrip() {
		p.traffic.roundTrip.Store(int64(took))
	}
	slow := took > p.Timing.StragglerWait

	activity.mu.Lock()
	activity.answeredAt = now
	activity.answerWasSlow = slow
	activity.mu.Unlock()

	if slow {
		p.detectCongestion(now)
	}
}

func (lp linkPath) MaxCongestionWait() time.Duration { return lp.peers.Timing.maxCongestionWait() }

func (lp linkPath) CongestedUntil(moved time.Time) time.Time {
	p, activity := lp.peers, &lp.link.activity
	activity.mu.Lock()
	slowFrameAt := activity.slowFrameAt
	activity.mu.Unlock()

	if lp.link.health() == stalled {
		// The other allowances were made for it before it came to count as stalled.
		return p.congestionEnd(moved, slowFrameAt)
	}
	afterCongestion := p.congestionEnd(moved, latest(slowFrameAt, p.congestedAt()))
	afterPacketLoss := moved.Add(p.packetLossWait())
	return latest(afterCongestion, afterPacketLoss)
}

// congestionEnd returns until when congestion that was last seen at seenAt accounts for
// a wait that began at since. That is from zero to Timing.maxCongestionWait after since.
func (p *Peers) congestionEnd(since, seenAt time.Time) time.Time {
	allowance := seenAt.Add(p.Timing.congestionMemory()).Sub(since)
	return since.Add(min(max(allowance, 0), p.Timing.maxCongestionWait()))
}

func (p *Peers) roundTrip() time.Duration { return time.Duration(p.traffic.roundTrip.Load()) }

// packetLossWait returns how long lost packets may hold up a request on a link that is not congested.
func (p *Peers) packetLossWait() time.Duration {
	return min(lossRoundTrips*p.roundTrip(), p.Timing.IdleTimeout)
}

// detectCongestion notes that all links are congested, if most of those in use are slow.
func (p *Peers) detectCongestion(now time.Time) {
	slow, prompt := p.countRecentLinks(now)
	if slow > prompt {
		p.traffic.mu.Lock()
		defer p.traffic.mu.Unlock()
		p.traffic.congestedAt = now
	}
}

// countRecentLinks counts the links that were lately slow, and those that were lately prompt.
func (p *Peers) countRecentLinks(now time.Time) (slow, prompt int) {
	recent := func(t time.Time) bool { return now.Sub(t) < p.Timing.congestionMemory() }
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, l := range p.links {
		activity := &l.activity
		activity.mu.Lock()
		switch {
		case recent(activity.slowFrameAt):
			slow++
		case recent(activity.answeredAt) && activity.answerWasSlow:
			slow++
		case recent(activity.answeredAt):
			prompt++
		}
		activity.mu.Unlock()
	}
	return slow, prompt
}

func (p *Peers) congestedAt() time.Time {
	p.traffic.mu.Lock()
	defer p.traffic.mu.Unlock()
	return p.traffic.congestedAt
}

// SlowTransferActive reports whether some frame to or from a node is crossing slowly, and still moves.
func (p *Peers) SlowTransferActive() bool {
	p.traffic.mu.Lock()
	defer p.traffic.mu.Unlock()
	return time.Since(p.traffic.slowFrameAt) < p.Timing.congestionMemory()
}

// IsStraggler reports whether to give up on a call that the operation can do without.
// That is so if it has been quiet for maxQuiet. It is also so if it has taken longer
// than uneven sharing, congestion and a slow link together would explain, given that
// the calls beside it took othersTook.
func (p *Peers) IsStraggler(call *wire.Progress, maxQuiet, othersTook time.Duration) bool {
	if call.Quiet() >= maxQuiet {
		return true
	}
	maxAge := maxSlowdown*othersTook + p.Timing.maxCongestionWait() + call.TimeAt(minStragglerRate)
	return call.Age() > maxAge
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
