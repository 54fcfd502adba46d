package wire

import (
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"
)

// A large frame that is still crossing after stepTime moves to a budget for slow
// frames, so that neither a slow link nor a stalled peer keeps others waiting. It
// then has slowStepTime for each stepBytes. While that budget has no room for it,
// it has only stepTime for each.
const (
	stepBytes    = 128 << 10
	stepTime     = 3 * time.Second
	slowStepTime = 90 * time.Second
)

// A pace holds the peer to those times for one frame.
type pace struct {
	setDeadline func(time.Time) error // its error is ignored, as not every transport has deadlines
	size        int64
	share       *share
	slowBudget  *semaphore.Weighted

	mu      sync.Mutex
	timer   *time.Timer // nil for a small frame
	stepped time.Time
	over    bool // it has crossed, or been cut off
}

func newPace(setDeadline func(time.Time) error, size int64, share *share, slowBudget *semaphore.Weighted) *pace {
	p := &pace{setDeadline: setDeadline, size: size, share: share, slowBudget: slowBudget, stepped: time.Now()}
	if size > smallFrameBytes {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.timer = time.AfterFunc(stepTime, p.check)
	}
	return p
}

// step begins the next stepBytes.
func (p *pace) step() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.over {
		p.stepped = time.Now()
		_ = p.setDeadline(p.stepped.Add(slowStepTime))
	}
}

func (p *pace) check() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.over || p.share.moveTo(p.slowBudget, p.size) {
		return
	}
	if left := stepTime - time.Since(p.stepped); left > 0 {
		p.timer.Reset(left)
		return
	}
	p.over = true
	_ = p.setDeadline(time.Now())
}

// end leaves the share and the connection to the caller.
func (p *pace) end() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.over = true
	if p.timer != nil {
		p.timer.Stop()
	}
}

// paced is a request's body.
type paced struct {
	io.Reader
	pace     *pace
	receipts *receipts
	left     int   // of this step
	unread   int64 // of the body
}

var errCutShort = errors.New("the request did not arrive whole, or in time")

func (p *paced) Read(b []byte) (int, error) {
	if p.left <= 0 {
		p.left = stepBytes
		p.pace.step()
	}
	n, err := p.Reader.Read(b)
	p.left -= n
	p.unread -= int64(n)
	switch {
	case p.unread <= 0:
		p.pace.end()
		_ = p.pace.setDeadline(time.Time{})
	case err != nil:
		p.pace.end()
		return n, fmt.Errorf("%w: %w", errCutShort, err)
	}
	p.receipts.send()
	return n, err
}
