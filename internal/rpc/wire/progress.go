package wire

import (
	"context"
	"sync"
	"time"
)

const (
	// slowTime is how long a frame must have been crossing for its path to count
	// as slow. It is also the least time between two reports of that.
	slowTime = 250 * time.Millisecond
	// minRate, in bytes a second, is what a call must average. It puts an end to
	// one that trickles, and is far below any link that is of use.
	minRate = 1 << 10
)

// A Path is what a caller knows of the way to a node from all of its calls.
type Path interface {
	// NoteSlowFrame is told that a frame has been crossing for some time, and still moves.
	NoteSlowFrame()
	// CongestedUntil returns until when a call that last moved at the given time may have
	// been held up by congestion. That is no earlier, and a bounded time later.
	CongestedUntil(moved time.Time) time.Time
	// MaxCongestionWait is that bound.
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

	mu       sync.Mutex
	path     Path // nil if nothing is known of it
	bytes    int64
	moved    time.Time
	reported time.Time // when the reply began, or the path was last told of it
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

// track returns the progress that the caller follows, or else a new one.
func track(ctx context.Context, bytes int64) *Progress {
	p, ok := ctx.Value(progressKey{}).(*Progress)
	if !ok {
		p = NewProgress()
	}
	p.start(ctx, bytes)
	return p
}

func (p *Progress) start(ctx context.Context, bytes int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.path, _ = ctx.Value(pathKey{}).(Path)
	p.bytes, p.moved = bytes, time.Now()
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
	return !p.reported.IsZero()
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

// left returns how much longer the call may go on if it moves no further.
func (p *Progress) left(silence time.Duration) time.Duration {
	most := silence + p.TimeAt(minRate)
	p.mu.Lock()
	if p.path != nil {
		most += p.path.MaxCongestionWait()
	}
	p.mu.Unlock()
	return min(silence-p.Quiet(), most-p.Age())
}

// watch calls giveUp once the call has been quiet for the length of silence or
// has fallen below the least rate, unless stop is called first.
func (p *Progress) watch(silence time.Duration, giveUp func()) (stop func()) {
	var (
		mu      sync.Mutex
		timer   *time.Timer
		stopped bool
	)
	mu.Lock()
	defer mu.Unlock()
	timer = time.AfterFunc(silence, func() {
		left := p.left(silence)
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

// A listener is told how an HTTP request gets on.
type listener interface {
	// stepped tells of a connection that was made, or of bytes that this machine
	// has taken to send. Its buffers take megabytes, so that says little of the path.
	stepped()
	// acknowledged tells of a receipt from the node.
	acknowledged()
	// received tells of n more bytes of the reply.
	received(n int)
}

func (p *Progress) stepped() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.moved = time.Now()
}

func (p *Progress) acknowledged() {
	p.mu.Lock()
	path := p.path
	p.moved = time.Now()
	p.mu.Unlock()
	if path != nil {
		path.NoteSlowFrame()
	}
}

func (p *Progress) received(n int) {
	p.mu.Lock()
	path := p.path
	p.moved = time.Now()
	p.bytes += int64(n)
	slow := !p.reported.IsZero() && p.moved.Sub(p.reported) >= slowTime
	if slow || p.reported.IsZero() {
		p.reported = p.moved
	}
	p.mu.Unlock()
	if slow && path != nil {
		path.NoteSlowFrame()
	}
}
