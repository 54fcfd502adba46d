package wire

import (
	"context"
	"sync"
	"time"
)

const (
	// slowFrameTime is how long a frame must have been crossing to count as slow. It is
	// also the least time between two reports of that, and between two receipts.
	slowFrameTime = 250 * time.Millisecond
	// minRate, in bytes a second, is what a call must average. It puts an end to
	// one that trickles, and is far below any link that is of use.
	minRate = 1 << 10
)

// A Path is what a caller knows of the network path to a node, from all of its calls.
type Path interface {
	// NoteSlowFrame is told that a frame has been crossing for some time, and still moves.
	NoteSlowFrame()
	// CongestedUntil returns until when congestion may have held up a call that last moved
	// at the given time. The result is from zero to MaxCongestionWait after that time.
	CongestedUntil(moved time.Time) time.Time
	// MaxCongestionWait is the longest silence that congestion can account for.
	MaxCongestionWait() time.Duration
}

type (
	pathKey     struct{}
	progressKey struct{}
)

// WithPath returns a context whose calls report to the path, and allow for its congestion.
func WithPath(ctx context.Context, path Path) context.Context {
	return context.WithValue(ctx, pathKey{}, path)
}

// A Progress is how far one call has got. It is safe for concurrent use.
type Progress struct {
	began time.Time

	mu    sync.Mutex
	path  Path  // nil if nothing is known of it
	bytes int64 // of the request, and of the reply so far
	moved time.Time
	// replyNoted is when the reply began, or when the path was last told that it is slow.
	// It is zero before the reply.
	replyNoted time.Time
}

// NewProgress returns the progress of a call that is about to be made.
func NewProgress() *Progress {
	now := time.Now()
	return &Progress{began: now, moved: now}
}

// WithProgress returns the context for the one call that is to keep p up to date.
func WithProgress(ctx context.Context, p *Progress) context.Context {
	return context.WithValue(ctx, progressKey{}, p)
}

// progressOf returns the progress that the caller follows, or else a new one.
func progressOf(ctx context.Context) *Progress {
	if p, ok := ctx.Value(progressKey{}).(*Progress); ok {
		return p
	}
	return NewProgress()
}

// start notes that a request of so many bytes is leaving, over the context's path.
func (p *Progress) start(ctx context.Context, bytes int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.path, _ = ctx.Value(pathKey{}).(Path)
	p.bytes = bytes
	p.moved = time.Now()
}

// Age returns how long the call has taken so far.
func (p *Progress) Age() time.Duration { return time.Since(p.began) }

// TimeAt returns how long the request, and as much of the reply as has come,
// take at a rate in bytes a second.
func (p *Progress) TimeAt(rate int64) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	return time.Duration(p.bytes) * (time.Second / time.Duration(rate))
}

// Replying reports whether the reply has begun to arrive.
func (p *Progress) Replying() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return !p.replyNoted.IsZero()
}

// Quiet returns for how long the call has not moved although its path was clear.
// It is negative while the path is congested.
func (p *Progress) Quiet() time.Duration {
	p.mu.Lock()
	path, since := p.path, p.moved
	p.mu.Unlock()
	if path != nil {
		since = path.CongestedUntil(since)
	}
	return time.Since(since)
}

// timeLeft returns how much longer the call may go on if it moves no further. It ends
// when it has been quiet for idleTimeout, or has fallen below minRate.
func (p *Progress) timeLeft(idleTimeout time.Duration) time.Duration {
	maxAge := idleTimeout + p.TimeAt(minRate)
	p.mu.Lock()
	if p.path != nil {
		maxAge += p.path.MaxCongestionWait()
	}
	p.mu.Unlock()
	return min(idleTimeout-p.Quiet(), maxAge-p.Age())
}

// watch calls giveUp once the call has no time left, unless stop is called first.
func (p *Progress) watch(idleTimeout time.Duration, giveUp func()) (stop func()) {
	var (
		mu      sync.Mutex
		timer   *time.Timer
		stopped bool
	)
	mu.Lock() // so that the timer's function finds timer set
	defer mu.Unlock()
	timer = time.AfterFunc(idleTimeout, func() {
		left := p.timeLeft(idleTimeout)
		mu.Lock()
		defer mu.Unlock()
		switch {
		case stopped:
		case left > 0:
			timer.Reset(left)
		default:
			giveUp()
		}
	})
	return func() {
		mu.Lock()
		defer mu.Unlock()
		stopped = true
		timer.Stop()
	}
}

// An observer is told how an HTTP request gets on. It is a call's Progress, or a bundle.
type observer interface {
	// noteLocalProgress tells of a connection that was made, or of bytes that this machine
	// has taken to send. Its buffers take megabytes, so that says little about the path.
	noteLocalProgress()
	// noteReceipt tells of a receipt from the node.
	noteReceipt()
	// noteReplyBytes tells of n more bytes of the reply.
	noteReplyBytes(n int)
}

func (p *Progress) noteLocalProgress() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.moved = time.Now()
}

func (p *Progress) noteReceipt() {
	p.mu.Lock()
	path := p.path
	p.moved = time.Now()
	p.mu.Unlock()
	if path != nil {
		path.NoteSlowFrame() // only a slow request gets receipts
	}
}

func (p *Progress) noteReplyBytes(n int) {
	p.mu.Lock()
	path := p.path
	p.moved = time.Now()
	p.bytes += int64(n)
	first := p.replyNoted.IsZero()
	slow := !first && p.moved.Sub(p.replyNoted) >= slowFrameTime
	if first || slow {
		p.replyNoted = p.moved
	}
	p.mu.Unlock()
	if slow && path != nil {
		path.NoteSlowFrame()
	}
}
