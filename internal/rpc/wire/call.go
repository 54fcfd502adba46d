package wire

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
)

// Version is the protocol's, and the first element of every route's path.
const Version = "v1"

// smallFrameBytes is the size up to which a frame is cheaper copied than lent.
const smallFrameBytes = 12 << 10

const contentType = "application/vnd.strew"

// ErrSilent is the error of a call on which nothing moved for too long.
var ErrSilent = errors.New("no answer in time")

// A Route is one kind of request with its reply.
type Route[Req, Reply any] struct {
	name string
	lane func(*Req) lane // nil if its requests are never bundled
}

// Path returns the route's URL path.
func (r Route[Req, Reply]) Path() string { return pathOf(r.name) }

func pathOf(route string) string { return "/" + Version + "/" + route }

// Call sends a request and returns the reply, whose chunks the caller releases.
// It gives up when its [Progress] has been quiet for the length of silence, so a slow
// link is not mistaken for a dead one. The request's chunks are free when it returns.
func (r Route[Req, Reply]) Call(ctx context.Context, via http.RoundTripper, silence time.Duration, epoch cluster.Epoch, req *Req) (*Reply, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	frame, size := encode(epoch, req)
	progress := track(ctx, size+workBytes(req))
	defer progress.watch(silence, func() { cancel(ErrSilent) })()

	if len(frame) > 1 && size <= smallFrameBytes {
		frame = net.Buffers{slices.Concat(frame...)}
	}
	var (
		reply *Reply
		err   error
	)
	if q := r.queueOn(via, req, size); q == nil {
		reply, err = r.post(ctx, via, frame, size, progress)
	} else if answer, bundled := q.ride(ctx, &rider{route: r.name, frame: frame[0], progress: progress}); !bundled {
		reply, err = r.post(ctx, via, frame, size, progress)
		q.landed(1)
	} else if err = answer.err; err == nil {
		reply, err = readFrame[Reply](answer.status, bytes.NewReader(answer.frame), int64(len(answer.frame)))
	}
	if !Answered(err) && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return reply, err
}

// queueOn returns where a request may wait for others to travel with, or nil.
func (r Route[Req, Reply]) queueOn(via http.RoundTripper, req *Req, size int64) *queue {
	if c, ok := via.(*Bundler); ok && r.lane != nil && size <= smallFrameBytes {
		return c.queues[r.lane(req)]
	}
	return nil
}

// post sends a frame as an HTTP request of its own.
func (r Route[Req, Reply]) post(ctx context.Context, via http.RoundTripper, frame net.Buffers, size int64, l listener) (*Reply, error) {
	lent := &loan{frame: frame, listener: l}
	defer lent.end()
	body, _ := lent.open()
	response, err := via.RoundTrip((&http.Request{
		Method: http.MethodPost,
		URL:    &url.URL{Scheme: "https", Host: "node", Path: r.Path()},
		// The empty key lets net/http send the request again when a kept
		// connection turns out to be closed, as after a node's restart.
		Header: http.Header{"Idempotency-Key": nil, "User-Agent": nil, receiptsHeader: {"1"}},
		Body:   body, GetBody: lent.open, ContentLength: size,
	}).WithContext(hearing(ctx, l)))
	if err != nil {
		return nil, err
	}
	defer response.Body.Close() //nolint:errcheck // it was only read
	if response.Header.Get("Content-Type") != contentType {
		return nil, fmt.Errorf("it answered %q, and does not speak strew's protocol %s", response.Status, Version)
	}
	return readFrame[Reply](response.StatusCode, watched{response.Body, l}, response.ContentLength)
}

// readFrame returns the reply or the problem that a node sent.
func readFrame[Reply any](status int, frame io.Reader, size int64) (*Reply, error) {
	if status == http.StatusOK {
		reply := new(Reply)
		if _, err := receive(frame, size, reply); err != nil {
			return nil, err
		}
		return reply, nil
	}
	problem := &Problem{Kind: errkind.Other}
	if _, err := receive(frame, size, problem); err != nil {
		return nil, err
	}
	return nil, problem
}

// watched tells of every read that makes progress.
type watched struct {
	io.Reader
	listener listener
}

func (w watched) Read(p []byte) (int, error) {
	n, err := w.Reader.Read(p)
	if n > 0 {
		w.listener.received(n)
	}
	return n, err
}

// A loan is a frame that net/http may read until the call returns. Left to
// itself it would go on reading after a failure, when the chunks are reused.
type loan struct {
	mu       sync.Mutex
	frame    net.Buffers
	listener listener
	ended    bool
}

func (l *loan) open() (io.ReadCloser, error) {
	if len(l.frame) == 1 {
		// These bytes are the call's own, and net/http sends a body of a type that it knows
		// in one packet with the header.
		return io.NopCloser(bytes.NewReader(l.frame[0])), nil
	}
	return &borrower{l, slices.Clone(l.frame)}, nil
}

func (l *loan) end() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.ended = true
}

type borrower struct {
	*loan
	left net.Buffers
}

func (b *borrower) Read(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.ended {
		return 0, io.ErrClosedPipe
	}
	b.listener.stepped()
	return b.left.Read(p)
}

func (*borrower) Close() error { return nil }
