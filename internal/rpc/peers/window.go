package peers

import (
	"context"
	"slices"
	"sync"
	"time"
)

// A Direction is the way that most of a transfer's bytes go.
type Direction int

// The directions.
const (
	Sending Direction = iota
	Fetching
	directionCount
)

const (
	// maxSmallRequestBytes is the most that the requests of a small transfer average.
	maxSmallRequestBytes = 12 << 10
	// requestOverheadBytes is about what a request costs beside its chunks, with its
	// share of handshakes and of the record's messages.
	requestOverheadBytes = 2 << 10
	// minTransfers may always be under way, so that one fills the link while the
	// other waits for its replies.
	minTransfers = 2
	// maxWindowBytes is more than any process has in memory to send. It keeps the
	// limit from overflowing.
	maxWindowBytes = 1 << 40
)

// A windowPair is the windows of one direction. Small transfers have their own, so
// that they never wait for large ones.
type windowPair struct{ small, large window }

// A window bounds the bytes under way to what the link carries in Timing.transferTarget.
// More would make it no faster. It would only divide the link among so many
// connections that some of them starve, and hold the nodes' memory for longer.
// On a fast link the first transfer opens the window so far that none waits.
type window struct {
	mu         sync.Mutex
	limitBytes int64       // 0 until a transfer has been timed
	bytes      int64       // under way
	transfers  int         // under way
	queue      []*Transfer // waiting, in order of arrival

	lastTook time.Duration // by the last transfer that was answered

	// extraTransfers are let through beyond minTransfers while those under way are stuck.
	extraTransfers int
	// stuckSince is when a transfer was last answered, the window was last widened, or
	// it last stopped being empty.
	stuckSince time.Time
}

// A Transfer is the requests that move one segment, stripe or value, side by side.
type Transfer struct {
	window   *window
	target   time.Duration // how long it should take if the window is full
	bytes    int64
	admitted chan struct{} // nil unless it has had to wait

	// These are set on admission.
	began         time.Time
	bytesUnderWay int64 // including its own
	expected      time.Duration
}

// Admit waits until the link has room for some requests that move so many bytes
// in all. The caller then makes them, and calls Done.
func (p *Peers) Admit(ctx context.Context, d Direction, requests int, bytes int64) (*Transfer, error) {
	w := &p.windows[d].large
	if bytes <= int64(requests)*maxSmallRequestBytes {
		w = &p.windows[d].small
	}
	t := &Transfer{window: w, target: p.Timing.transferTarget(), bytes: bytes + int64(requests)*requestOverheadBytes}
	if started := w.startOrQueue(t); started {
		return t, nil
	}
	// Nodes of earlier releases send no receipts, so a shorter silence may only be a slow link.
	stuckAfter := p.Timing.IdleTimeout
	ticker := time.NewTicker(stuckAfter)
	defer ticker.Stop()
	for {
		select {
		case <-t.admitted:
			return t, nil
		case <-ticker.C:
			if !p.SlowTransferActive() {
				w.widenIfStuck(stuckAfter)
			}
		case <-ctx.Done():
			w.withdraw(t)
			return nil, context.Cause(ctx)
		}
	}
}

// TransferBytes returns the size that a large transfer should have at the most, for
// the window to hold two. It is 0 while the link's speed is unknown.
func (p *Peers) TransferBytes(d Direction) int64 {
	w := &p.windows[d].large
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.limitBytes / minTransfers
}

// Expected returns how long the transfer before this one took.
func (t *Transfer) Expected() time.Duration { return t.expected }

// Done makes room for the next transfer. Answered is when the last useful reply came,
// or zero if none did. The link is timed by that and not by the present, because a
// wait for a stalled node says nothing about the link.
func (t *Transfer) Done(answered time.Time) {
	w := t.window
	w.mu.Lock()
	defer w.mu.Unlock()
	if !answered.IsZero() {
		w.resize(t, answered)
		w.extraTransfers = 0
		w.stuckSince = time.Now()
	}
	w.finish(t)
}

func (w *window) startOrQueue(t *Transfer) (started bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.queue) == 0 && w.hasRoom(t) {
		w.start(t)
		return true
	}
	t.admitted = make(chan struct{})
	w.queue = append(w.queue, t)
	return false
}

// withdraw removes a transfer whose caller has stopped waiting.
func (w *window) withdraw(t *Transfer) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if i := slices.Index(w.queue, t); i >= 0 {
		w.queue = slices.Delete(w.queue, i, i+1)
		w.startQueued()
	} else {
		w.finish(t) // it was admitted meanwhile
	}
}

// widenIfStuck doubles the transfers under way if none has been answered for a
// while. They wait for nodes and not for the link, and the queue must not have to
// sit out their timeouts two at a time.
func (w *window) widenIfStuck(stuckAfter time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if time.Since(w.stuckSince) < stuckAfter {
		return
	}
	doubled := 2 * w.transfers
	w.extraTransfers = max(doubled-minTransfers, 0)
	w.stuckSince = time.Now()
	w.startQueued()
}

// The caller of the methods below holds w.mu.

// resize sets the limit to what the link would carry in the target time, going by a
// transfer that has been answered.
func (w *window) resize(t *Transfer, answered time.Time) {
	took := max(answered.Sub(t.began), time.Microsecond) // never zero, as it is a divisor
	w.lastTook = took
	carried := max(t.bytesUnderWay, w.bytes)
	fits := int64(min(float64(carried)*float64(t.target)/float64(took), maxWindowBytes))
	// A quick transfer may not have filled the link, so it never narrows the window.
	if took > t.target || fits > w.limitBytes {
		w.limitBytes = fits
	}
}

func (w *window) hasRoom(t *Transfer) bool {
	return w.transfers < minTransfers+w.extraTransfers || w.bytes+t.bytes <= w.limitBytes
}

func (w *window) start(t *Transfer) {
	t.began = time.Now()
	if w.transfers == 0 {
		w.stuckSince = t.began
	}
	w.transfers++
	w.bytes += t.bytes
	t.bytesUnderWay = w.bytes
	t.expected = w.lastTook
}

func (w *window) finish(t *Transfer) {
	w.transfers--
	w.bytes -= t.bytes
	w.startQueued()
}

func (w *window) startQueued() {
	for len(w.queue) > 0 && w.hasRoom(w.queue[0]) {
		w.start(w.queue[0])
		close(w.queue[0].admitted)
		w.queue = w.queue[1:]
	}
}
