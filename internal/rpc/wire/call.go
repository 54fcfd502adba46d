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
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
)

// Version is the protocol's, and the first element of every route's path.
const Version = "v1"

const contentType = "application/vnd.strew"

// ErrSilent is the error of a call on which nothing moved for too long.
var ErrSilent = errors.New("no answer in time")

// A Route is one kind of request with its reply.
type Route[Req, Reply any] struct {
	name      string
	queueKind func(*Req) queueKind // nil if its requests are never bundled
}

// Path returns the route's URL path.
func (r Route[Req, Reply]) Path() string { return pathOf(r.name) }

func pathOf(route string) string { return "/" + Version + "/" + route }

// Call sends a request and returns the reply, whose chunks the caller releases. The
// request's chunks may be reused once it returns.
//
// It fails with [ErrSilent] when its [Progress] has been quiet for idleTimeout, so a
// slow link is not mistaken for a dead one.
func (r Route[Req, Reply]) Call(ctx context.Context, via http.RoundTripper, idleTimeout time.Duration, epoch cluster.Epoch, req *Req) (*Reply, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	frame, size := encode(epoch, req)
	progress := progressOf(ctx)
	progress.start(ctx, size+workBytes(req))
	stopWatching := progress.watch(idleTimeout, func() { cancel(ErrSilent) })
	defer stopWatching()

	if len(frame) > 1 && size <= smallFrameBytes {
		frame = net.Buffers{slices.Concat(frame...)} // so a small frame is one buffer, and our own
	}
	reply, err := r.send(ctx, via, req, frame, size, progress)
	if !Answered(err) && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return reply, err
}

// send sends a request's frame, in a bundle or alone.
func (r Route[Req, Reply]) send(ctx context.Context, via http.RoundTripper, req *Req, frame net.Buffers, size int64, progress *Progress) (*Reply, error) {
	q := r.queueOn(via, req, size)
	if q == nil {
		return r.post(ctx, via, frame, size, progress)
	}
	result, bundled := q.submit(ctx, &queuedCall{route: r.name, frame: frame[0], progress: progress})
	if !bundled {
		reply, err := r.post(ctx, via, frame, size, progress)
		q.finish(1)
		return reply, err
	}
	if result.err != nil {
		return nil, result.err
	}
	return readAnswer[Reply](result.status, bytes.NewReader(result.frame), int64(len(result.frame)))
}

// queueOn returns the queue in which a request may wait for a bundle, or nil.
func (r Route[Req, Reply]) queueOn(via http.RoundTripper, req *Req, size int64) *queue {
	bundler, ok := via.(*Bundler)
	if !ok || r.queueKind == nil || size > smallFrameBytes {
		return nil
	}
	return bundler.queues[r.queueKind(req)]
}

// post sends a frame as an HTTP request of its own.
func (r Route[Req, Reply]) post(ctx context.Context, via http.RoundTripper, frame net.Buffers, size int64, o observer) (*Reply, error) {
	source := &bodySource{frame: frame, observer: o}
	defer source.close()
	body, _ := source.open() // it never fails
	request := &http.Request{
		Method: http.MethodPost,
		URL:    &url.URL{Scheme: "https", Host: "node", Path: r.Path()}, // the transport knows the address
		Header: http.Header{
			// This key is not sent. It lets net/http repeat the request when a kept
			// connection turns out to be closed, as after a node's restart.
			"Idempotency-Key": nil,
			"User-Agent":      nil, // leaves out the default
			receiptsHeader:    {"1"},
			FormatHeader:      {latestFormat},
		},
		Body:          body,
		GetBody:       source.open,
		ContentLength: size,
	}
	response, err := via.RoundTrip(request.WithContext(withTrace(ctx, o)))
	if err != nil {
		return nil, err
	}
	defer response.Body.Close() //nolint:errcheck // it was only read
	if response.Header.Get("Content-Type") != contentType {
		return nil, fmt.Errorf("it answered %q, and does not speak strew's protocol %s", response.Status, Version)
	}
	return readAnswer[Reply](response.StatusCode, replyBody{response.Body, o}, response.ContentLength)
}

// readAnswer returns the reply or the problem that a node sent.
func readAnswer[Reply any](status int, frame io.Reader, size int64) (*Reply, error) {
	if status == http.StatusOK {
		reply := new(Reply)
		if _, err := readFrame(frame, size, reply); err != nil {
			return nil, err
		}
		return reply, nil
	}
	problem := &Problem{Kind: errkind.Other}
	if _, err := readFrame(frame, size, problem); err != nil {
		return nil, err
	}
	return nil, problem
}
