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
	directions
)

// Small transfers have a window of their own, so that they never wait for large ones.
const (
	smallTransfer = iota
	largeTransfer
	sizes
)

const (
	// smallRequestBytes is the most for each request of a small transfer.
	smallRequestBytes = 12 << 10
	// requestCostBytes is about what a request costs beside its chunks, with its
	// share of handshakes and of the record's messages.
	requestCostBytes = 2 << 10
	// minTransfers may always be under way, so that one fills the link while the
	// other waits for its replies.
	minTransfers = 2
	// windowPatiences is how long a transfer should take when the window is full,
	// in units of Timing.Patience.
	windowPatiences = 2
	// maxWindowBytes is more than any process has in memory to send.
	maxWindowBytes = 1 << 40
)

// A window bounds the bytes under way to what the link carries in a short time.
// More would make it no faster. It would only divide the link among so many
// connections that some of them starve, and hold the nodes' memory for longer.
// On a fast link the first transfer opens the window so far that none waits.
type window struct {
	mu        sync.Mutex
	limit     int64 // of bytes; 0 until a transfer has been timed
	bytes     int64
	transfers int
	extra     int           // transfers that are let through as those under way are stuck
	turned    time.Time     // when it last showed that it is not stuck
	took      time.Duration // the last transfer
	queue     []*Transfer
}

// A Transfer is the requests that move one parcel, stripe or value, side by side.
type Transfer struct {
	window   *window
	target   time.Duration
	bytes    int64
	admitted chan struct{} // nil unless it has had to wait

	// These are set on admission.
	began    time.Time
	beside   int64 // the bytes under way, with its own
	expected time.Duration
}

// Admit waits until the link has room for some requests that move so many bytes
// in all. The caller then makes them, and calls Done.
func (p *Peers) Admit(ctx context.Context, d Direction, requests int, bytes int64) (*Transfer, error) {
	w := &p.traffic.windows[d][largeTransfer]
	if bytes <= int64(requests)*smallRequestBytes {
		w = &p.traffic.windows[d][smallTransfer]
	}
	t := &Transfer{window: w, target: windowPatiences * p.Timing.StragglerWait, bytes: bytes + int64(requests)*requestCostBytes}
	if w.enter(t) {
		return t, nil
	}
	stuckTime := p.Timing.IdleTimeout
	ticker := time.NewTicker(stuckTime)
	defer ticker.Stop()
	for {
		select {
		case <-t.admitted:
			return t, nil
		case <-ticker.C:
			if !p.SlowTransferActive() {
				w.widenIfStuck(stuckTime)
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
	w := &p.traffic.windows[d][largeTransfer]
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.limit / minTransfers
}

// Expected returns how long the transfer before this one took.
func (t *Transfer) Expected() time.Duration { return t.expected }

// Done makes room for the next transfer. Answered is when the last useful reply
// came, so a wait for a stalled node says nothing of the link. It is zero if none did.
func (t *Transfer) Done(answered time.Time) {
	w := t.window
	w.mu.Lock()
	defer w.mu.Unlock()
	if !answered.IsZero() {
		w.took = max(answered.Sub(t.began), time.Microsecond)
		fits := int64(min(float64(max(t.beside, w.bytes))*float64(t.target)/float64(w.took), maxWindowBytes))
		// A quick transfer may only have had little company, so it never narrows the window.
		if w.took > t.target || fits > w.limit {
			w.limit = fits
		}
		w.extra, w.turned = 0, time.Now()
	}
	w.leave(t)
}

// enter starts a transfer if there is room, and queues it if not.
func (w *window) enter(t *Transfer) (started bool) {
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

func (w *window) withdraw(t *Transfer) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if i := slices.Index(w.queue, t); i >= 0 {
		w.queue = slices.Delete(w.queue, i, i+1)
		w.startQueued()
	} else {
		w.leave(t) // it was admitted meanwhile
	}
}

// widenIfStuck doubles the transfers under way if none has been answered for a
// while. They wait for nodes and not for the link, and the queue must not have to
// sit out their timeouts two at a time.
func (w *window) widenIfStuck(stuckTime time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if time.Since(w.turned) >= stuckTime {
		w.extra, w.turned = max(2*w.transfers-minTransfers, 0), time.Now()
		w.startQueued()
	}
}

// The methods below need w.mu.

func (w *window) hasRoom(t *Transfer) bool {
	return w.transfers < minTransfers+w.extra || w.bytes+t.bytes <= w.limit
}

func (w *window) start(t *Transfer) {
	t.began = time.Now()
	if w.transfers == 0 {
		w.turned = t.began
	}
	w.transfers++
	w.bytes += t.bytes
	t.beside, t.expected = w.bytes, w.took
}

func (w *window) leave(t *Transfer) {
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
