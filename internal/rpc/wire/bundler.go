package wire

import (
	"context"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"
)

// A Bundler is a transport to one node that puts small requests into bundles while the
// node is busy. Reads and writes each have a queue, which works like this:
//
//  1. While fewer than busyThreshold requests are under way, a request is sent at once.
//  2. Otherwise it joins the pending bundle.
//  3. That bundle is sent when the requests under way fall below the threshold, when
//     the next request does not fit, or after maxBundleWait, whichever comes first.
//  4. Each request gets its own result. It is sent alone after all if it was the only
//     one in its bundle, or if the node did not answer it there.
type Bundler struct {
	http.RoundTripper
	queues [queueKindCount]*queue // nil for noQueue
}

// NewBundler returns a Bundler that sends through via.
func NewBundler(via http.RoundTripper) *Bundler {
	b := &Bundler{RoundTripper: via}
	b.queues[readQueue] = &queue{via: via}
	b.queues[writeQueue] = &queue{via: via}
	return b
}

// CloseIdleConnections closes those of the underlying transport, if it has any.
func (b *Bundler) CloseIdleConnections() {
	if t, ok := b.RoundTripper.(*http.Transport); ok {
		t.CloseIdleConnections()
	}
}

// A queueKind says which requests may share a bundle. A bundle is answered as a
// whole, so reads are kept apart from writes, which wait for a sync.
type queueKind int

const (
	noQueue queueKind = iota // the request is never bundled
	readQueue
	writeQueue
	queueKindCount
)

const (
	// busyThreshold is how many requests of a queue must be under way for the next to
	// wait. One operation has at most this many, so a lone caller never waits.
	busyThreshold = 2
	// maxBundleWait bounds that wait, for links that are long and nodes that stall.
	maxBundleWait = 20 * time.Millisecond

	// These bound the pause after a bundle; see pauseAfterBundle.
	minBundlePause = 500 * time.Microsecond
	maxBundlePause = 4 * time.Millisecond
)

type queue struct {
	via http.RoundTripper

	mu       sync.Mutex
	underWay int             // requests, whether alone or in bundles
	pending  *outgoingBundle // nil while no request waits
}

// An outgoingBundle is the calls that are sent in one [Bundle]. The queue's mutex guards
// it, but calls does not change once the bundle has been flushed.
type outgoingBundle struct {
	calls      []*queuedCall
	bytes      int         // of their frames
	flushTimer *time.Timer // fires after maxBundleWait

	// The context ends when the last caller has given up.
	ctx     context.Context
	cancel  context.CancelFunc
	callers int // that have not given up
}

// A queuedCall is one request in a queue.
type queuedCall struct {
	route    string
	frame    []byte // the call's own copy, since the bundle may outlast its caller
	progress *Progress
	result   chan callResult // has room for the one result
}

// A callResult is what a queued call got. The zero one tells its caller to send it alone.
type callResult struct {
	status int
	frame  []byte
	err    error
}

// submit returns a call's result if it went in a bundle. If not, the call counts as
// under way, and the caller must send it and then call finish.
func (q *queue) submit(ctx context.Context, call *queuedCall) (_ callResult, bundled bool) {
	b := q.enqueue(ctx, call)
	if b == nil {
		return callResult{}, false
	}
	select {
	case result := <-call.result:
		if result.status != statusSendAlone || result.err != nil {
			return result, true
		}
		q.mu.Lock()
		defer q.mu.Unlock()
		q.underWay++
		return callResult{}, false
	case <-ctx.Done():
		q.abandon(b)
		return callResult{err: context.Cause(ctx)}, true
	}
}

// enqueue adds a call to the pending bundle, and returns that. If the node is not busy,
// it counts the call as under way instead, and returns nil.
func (q *queue) enqueue(ctx context.Context, call *queuedCall) *outgoingBundle {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.underWay < busyThreshold {
		q.underWay++
		return nil
	}
	if q.pending != nil && !q.pending.hasRoom(call) {
		q.flush()
	}
	if q.pending == nil {
		q.pending = q.newBundle(ctx)
	}
	b := q.pending
	call.result = make(chan callResult, 1)
	b.calls = append(b.calls, call)
	b.bytes += len(call.frame)
	b.callers++
	return b
}

func (b *outgoingBundle) hasRoom(call *queuedCall) bool {
	return len(b.calls) < maxBundleRequests && b.bytes+len(call.frame) <= maxBundleBytes
}

// newBundle returns an empty bundle. It takes the values of its first caller's context,
// but does not end with it. The caller holds q.mu.
func (q *queue) newBundle(ctx context.Context) *outgoingBundle {
	b := new(outgoingBundle)
	b.ctx, b.cancel = context.WithCancel(context.WithoutCancel(ctx))
	b.flushTimer = time.AfterFunc(maxBundleWait, func() {
		q.mu.Lock()
		defer q.mu.Unlock()
		if q.pending == b {
			q.flush()
		}
	})
	return b
}

// abandon notes that one of a bundle's callers has given up. Its request stays in the
// bundle, which is dropped or cancelled only when no caller is left.
func (q *queue) abandon(b *outgoingBundle) {
	q.mu.Lock()
	defer q.mu.Unlock()
	b.callers--
	if b.callers > 0 {
		return
	}
	b.cancel()
	if q.pending == b {
		q.pending = nil
	}
}

// finish notes that n requests are no longer under way.
func (q *queue) finish(n int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.underWay -= n
	if q.underWay < busyThreshold && q.pending != nil {
		q.flush()
	}
}

// flush sends the pending bundle in the background. The caller holds q.mu.
func (q *queue) flush() {
	b := q.pending
	q.pending = nil
	b.flushTimer.Stop()
	if len(b.calls) == 1 {
		b.cancel()
		b.calls[0].result <- callResult{status: statusSendAlone}
		return
	}
	q.underWay += len(b.calls)
	go q.sendBundle(b)
}

// sendBundle makes a bundle's request, and hands each call its result.
func (q *queue) sendBundle(b *outgoingBundle) {
	defer b.cancel()
	began := time.Now()
	results := b.post(q.via)
	for i, call := range b.calls {
		call.result <- results[i]
	}
	pauseAfterBundle(time.Since(began))
	q.finish(len(b.calls))
}

// pauseAfterBundle holds back the next bundle for half the time that the last one took.
// Most callers are about to be back with their next request. Without a pause they would
// just miss that bundle, and the callers would split into two halves that alternate.
// A quick node needs no pause, and no timer is fine enough for it.
func pauseAfterBundle(took time.Duration) {
	if pause := took / 2; pause >= minBundlePause {
		time.Sleep(min(pause, maxBundlePause))
	}
}

// post sends the bundle, and returns a result for each call.
func (b *outgoingBundle) post(via http.RoundTripper) []callResult {
	req := new(BundleRequest)
	for _, call := range b.calls {
		req.Routes = append(req.Routes, call.route)
		req.Chunks = append(req.Chunks, call.frame)
	}
	frame, size := encode(0, req) // each request has its epoch in its own frame
	reply, err := Bundle.post(b.ctx, via, net.Buffers{slices.Concat(frame...)}, size, b)
	if err != nil {
		return b.failAll(err)
	}
	defer reply.Release()
	if len(reply.Statuses) != len(b.calls) || len(reply.Chunks) != len(b.calls) {
		return b.failAll(errFrame)
	}
	results := make([]callResult, len(b.calls))
	for i := range results {
		results[i] = callResult{status: reply.Statuses[i], frame: slices.Clone(reply.Chunks[i])}
	}
	return results
}

func (b *outgoingBundle) failAll(err error) []callResult {
	return slices.Repeat([]callResult{{err: err}}, len(b.calls))
}

// A bundle is an observer, which passes its progress on to each of its calls.

func (b *outgoingBundle) noteLocalProgress() {
	for _, call := range b.calls {
		call.progress.noteLocalProgress()
	}
}

func (b *outgoingBundle) noteReceipt() {
	for _, call := range b.calls {
		call.progress.noteReceipt()
	}
}

func (b *outgoingBundle) noteReplyBytes(n int) {
	for _, call := range b.calls {
		call.progress.noteReplyBytes(n)
	}
}
