package wire

import (
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"
)

// A node times each frame in portions, so that neither a slow link nor a stalled peer
// can hold its memory and keep others waiting:
//
//  1. Each portion must cross within slowPortionTimeout.
//  2. A large frame that is still crossing after portionTimeout moves to the budget for
//     slow frames, which frees its memory in the ordinary budget.
//  3. While the slow budget has no room for it, each portion has only portionTimeout.
const (
	portionBytes       = 128 << 10
	portionTimeout     = 3 * time.Second
	slowPortionTimeout = 90 * time.Second
)

// A frameDeadline holds the peer to those times for one frame.
type frameDeadline struct {
	setDeadline func(time.Time) error // its error is ignored, as not every transport has deadlines
	size        int64
	reservation *reservation
	slowBudget  *semaphore.Weighted

	mu           sync.Mutex
	timer        *time.Timer // nil for a small frame
	portionBegan time.Time
	stopped      bool // the frame has crossed, or been cut off
}

func startFrameDeadline(setDeadline func(time.Time) error, size int64, r *reservation, slowBudget *semaphore.Weighted) *frameDeadline {
	d := &frameDeadline{setDeadline: setDeadline, size: size, reservation: r, slowBudget: slowBudget, portionBegan: time.Now()}
	if size > smallFrameBytes {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.timer = time.AfterFunc(portionTimeout, d.moveOrCutOff)
	}
	return d
}

// beginPortion starts the time of the next portionBytes.
func (d *frameDeadline) beginPortion() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.stopped {
		d.portionBegan = time.Now()
		_ = d.setDeadline(d.portionBegan.Add(slowPortionTimeout))
	}
}

// moveOrCutOff takes steps 2 and 3 for a frame that has turned out to be slow.
func (d *frameDeadline) moveOrCutOff() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.stopped {
		return
	}
	if moved := d.reservation.tryMoveTo(d.slowBudget, d.size); moved {
		return
	}
	if left := portionTimeout - time.Since(d.portionBegan); left > 0 {
		d.timer.Reset(left)
		return
	}
	d.stopped = true
	_ = d.setDeadline(time.Now())
}

// stop ends the timing. Afterwards d touches neither the reservation nor the connection.
func (d *frameDeadline) stop() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.stopped = true
	if d.timer != nil {
		d.timer.Stop()
	}
}

// A timedBody is a request's body at the node. It is read under a frameDeadline, and
// sends receipts if it arrives slowly.
type timedBody struct {
	io.Reader
	deadline      *frameDeadline
	receipts      *receiptSender
	leftInPortion int
	leftInBody    int64
}

var errCutShort = errors.New("the request did not arrive whole, or in time")

func (b *timedBody) Read(p []byte) (int, error) {
	if b.leftInPortion <= 0 {
		b.leftInPortion = portionBytes
		b.deadline.beginPortion()
	}
	n, err := b.Reader.Read(p)
	b.leftInPortion -= n
	b.leftInBody -= int64(n)
	switch {
	case b.leftInBody <= 0:
		b.deadline.stop()
		_ = b.deadline.setDeadline(time.Time{}) // the handler's own time is not limited here
	case err != nil:
		b.deadline.stop()
		return n, fmt.Errorf("%w: %w", errCutShort, err)
	}
	b.receipts.sendIfDue()
	return n, err
}
