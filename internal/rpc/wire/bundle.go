package wire

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/stack"
)

// Limits of one bundle.
const (
	maxBundleRequests = 64
	maxBundleBytes    = 128 << 10 // of its requests' frames
	// maxBundleFrameBytes is what a node accepts. It leaves ample room for the bundle's own message.
	maxBundleFrameBytes = 2 * maxBundleBytes
)

// Bundle carries several small requests at once. They then share the system
// calls on both sides, and most often one commit.
var Bundle = Route[BundleRequest, BundleReply]{name: "bundle"}

var bundlePath = Bundle.Path()

// A BundleRequest lists the routes of its requests. Its chunks are their frames.
type BundleRequest struct {
	Bulk   `cbor:"-"`
	Routes []string `cbor:"1,keyasint"`
}

// A BundleReply has the status and the frame that each request would have had by
// itself. A request whose reply is not small, or finds no memory, has the status 0 and
// no frame, and is to be sent again alone.
type BundleReply struct {
	Bulk     `cbor:"-"`
	Statuses []int `cbor:"1,keyasint"`
}

// statusSendAlone is the status of a request that a bundle did not answer.
const statusSendAlone = 0

var errTooLargeForBundle = errors.New("the reply is too large for a bundle")

// serveBundle serves the requests of a bundle side by side, and answers when all are done.
func (s *Server) serveBundle(ctx context.Context, c *Caller, req *BundleRequest) (*BundleReply, error) {
	count := len(req.Routes)
	if count != len(req.Chunks) || count > maxBundleRequests {
		return nil, errkind.Invalid.Errorf("a bundle has at most %d requests, and a route for each", maxBundleRequests)
	}
	reply := &BundleReply{Bulk: Bulk{Chunks: make([][]byte, count)}, Statuses: make([]int, count)}

	// Do not wait for memory. Writes that hang on a disk may hold all of the budget, and
	// must not keep reads waiting.
	replyBytes := int64(count) * smallFrameBytes
	if !s.bundles.replies.TryAcquire(replyBytes) {
		return reply, nil // every status is statusSendAlone
	}
	c.reply.bytes = replyBytes // ServeHTTP releases them

	began := time.Now()
	var serving sync.WaitGroup
	panics := make(chan string, count)
	for i, name := range req.Routes {
		serving.Go(func() {
			defer func() {
				if cause := recover(); cause != nil {
					panics <- fmt.Sprintf("%v\n%s", cause, debug.Stack())
				}
			}()
			stack.Grow()
			path, respond := pathOf(name), reply.responder(i)
			err := s.serveBundled(ctx, &Caller{Identity: c.Identity}, path, req.Chunks[i], respond)
			if err != nil && !errors.Is(err, errTooLargeForBundle) {
				respond.refuse(err)
			}
			if s.OnBundledRequest != nil && reply.Statuses[i] != statusSendAlone {
				s.OnBundledRequest(path, reply.Statuses[i], time.Since(began))
			}
		})
	}
	serving.Wait()
	if len(panics) > 0 {
		// On this goroutine net/http recovers it, so it costs the connection and not the process.
		panic(<-panics)
	}
	return reply, nil
}

// serveBundled serves one request of a bundle.
func (s *Server) serveBundled(ctx context.Context, c *Caller, path string, frame []byte, respond responder) error {
	route := s.routes[path]
	if !route.mayBeBundled || len(frame) > smallFrameBytes {
		return errkind.Invalid.Errorf("a request of %d bytes to %.40q cannot come in a bundle", len(frame), path)
	}
	return route.serve(ctx, c, bytes.NewReader(frame), int64(len(frame)), respond)
}

// responder returns the responder of request i. It drops a reply that is not small.
func (r *BundleReply) responder(i int) responder {
	return func(status int, frame net.Buffers, size int64) {
		if size <= smallFrameBytes {
			r.Statuses[i] = status
			r.Chunks[i] = slices.Concat(frame...)
		}
	}
}
