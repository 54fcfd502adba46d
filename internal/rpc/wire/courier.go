package wire

import (
	"context"
	"net/http"
	"slices"
	"sync"
	"time"
)

// A lane holds the requests that may share a bundle. A bundle is answered as a
// whole, so reads travel apart from what waits for a sync.
type lane int

const (
	alone lane = iota
	reads
	writes
	lanes
)

const (
	// busy is how many requests must be under way in a lane for the next to wait.
	// One operation has at most this many, so a lone caller never does.
	busy = 2
	// maxWait bounds that wait, for links that are long and nodes that stall.
	maxWait = 20 * time.Millisecond

	minPause, maxPause = 500 * time.Microsecond, 4 * time.Millisecond
)

// A Bundler is a way to a node on which small requests that find it busy wait for
// the next reply, and then leave in one [Bundle].
type Bundler struct {
	http.RoundTripper
	queues [lanes]*queue
}

// NewBundler returns a courier that sends through via.
func NewBundler(via http.RoundTripper) *Bundler {
	return &Bundler{via, [lanes]*queue{reads: {via: via}, writes: {via: via}}}
}

// CloseIdleConnections closes those that the way to the node has, if any.
func (c *Bundler) CloseIdleConnections() {
	if t, ok := c.RoundTripper.(*http.Transport); ok {
		t.CloseIdleConnections()
	}
}

type queue struct {
	via http.RoundTripper

	mu       sync.Mutex
	underWay int
	next     *convoy // nil while nobody waits
}

// A convoy is the riders of one bundle.
type convoy struct {
	riders  []*rider
	bytes   int
	overdue *time.Timer

	// The context ends when the last rider has given up.
	ctx    context.Context
	cancel context.CancelFunc
	aboard int
}

// A rider is a request whose frame nobody else writes to.
type rider struct {
	route    string
	frame    []byte
	progress *Progress
	answer   chan answer
}

// An answer is what a rider's request got. The zero one tells it to go alone.
type answer struct {
	status int
	frame  []byte
	err    error
}

// ride returns a request's answer if it went in a bundle. If not, the caller
// sends it and then calls landed.
func (q *queue) ride(ctx context.Context, r *rider) (_ answer, bundled bool) {
	c := q.board(ctx, r)
	if c == nil {
		return answer{}, false
	}
	select {
	case a := <-r.answer:
		if a.status != 0 || a.err != nil {
			return a, true
		}
		q.mu.Lock()
		defer q.mu.Unlock()
		q.underWay++
		return answer{}, false
	case <-ctx.Done():
		q.leave(c)
		return answer{err: context.Cause(ctx)}, true
	}
}

// board returns the convoy that a rider is to wait for, or nil if the lane is free.
func (q *queue) board(ctx context.Context, r *rider) *convoy {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.underWay < busy {
		q.underWay++
		return nil
	}
	if c := q.next; c != nil && (len(c.riders) == maxBundled || c.bytes+len(r.frame) > maxBundleBytes) {
		q.depart()
	}
	if q.next == nil {
		c := new(convoy)
		c.ctx, c.cancel = context.WithCancel(context.WithoutCancel(ctx))
		c.overdue = time.AfterFunc(maxWait, func() {
			q.mu.Lock()
			defer q.mu.Unlock()
			if q.next == c {
				q.depart()
			}
		})
		q.next = c
	}
	c := q.next
	r.answer = make(chan answer, 1)
	c.riders, c.bytes = append(c.riders, r), c.bytes+len(r.frame)
	c.aboard++
	return c
}

func (q *queue) leave(c *convoy) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if c.aboard--; c.aboard > 0 {
		return
	}
	if c.cancel(); q.next == c {
		q.next = nil
	}
}

// landed notes that n requests are no longer under way.
func (q *queue) landed(n int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.underWay -= n; q.underWay < busy && q.next != nil {
		q.depart()
	}
}

// depart sends those that wait. It needs q.mu.
func (q *queue) depart() {
	c := q.next
	q.next = nil
	c.overdue.Stop()
	if len(c.riders) == 1 {
		c.cancel()
		c.riders[0].answer <- answer{}
		return
	}
	q.underWay += len(c.riders)
	go func() {
		defer c.cancel()
		began := time.Now()
		for i, a := range c.send(q.via) {
			c.riders[i].answer <- a
		}
		// Most riders are about to be back with their next request. Without a pause
		// they would just miss the next bundle, and the callers would split into two
		// halves that take turns. A quick node needs none, and no timer is so fine.
		if pause := time.Since(began) / 2; pause >= minPause {
			time.Sleep(min(pause, maxPause))
		}
		q.landed(len(c.riders))
	}()
}

// A bundle's progress is that of each of its requests.

func (c *convoy) stepped() {
	for _, r := range c.riders {
		r.progress.stepped()
	}
}

func (c *convoy) acknowledged() {
	for _, r := range c.riders {
		r.progress.acknowledged()
	}
}

func (c *convoy) received(n int) {
	for _, r := range c.riders {
		r.progress.received(n)
	}
}

// send returns an answer for each rider.
func (c *convoy) send(via http.RoundTripper) []answer {
	req := new(BundleRequest)
	for _, r := range c.riders {
		req.Routes, req.Chunks = append(req.Routes, r.route), append(req.Chunks, r.frame)
	}
	frame, size := encode(0, req)
	reply, err := Bundle.post(c.ctx, via, [][]byte{slices.Concat(frame...)}, size, c)
	if err == nil && (len(reply.Statuses) != len(c.riders) || len(reply.Chunks) != len(c.riders)) {
		err = errFrame
	}
	answers := make([]answer, len(c.riders))
	for i := range answers {
		if answers[i].err = err; err == nil {
			answers[i].status, answers[i].frame = reply.Statuses[i], slices.Clone(reply.Chunks[i])
		}
	}
	if reply != nil {
		reply.Release()
	}
	return answers
}
