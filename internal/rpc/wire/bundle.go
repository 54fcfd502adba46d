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
	maxBundled     = 64
	maxBundleBytes = 128 << 10 // of its requests' frames
)

// Bundle carries several small requests at once. They then share the system
// calls on both sides, and most often one commit.
var Bundle = Route[BundleRequest, BundleReply]{name: "bundle"}

var bundlePath = Bundle.Path()

// A BundleRequest has a request's frame as the chunk for each of its routes.
type BundleRequest struct {
	Bulk   `cbor:"-"`
	Routes []string `cbor:"1,keyasint"`
}

// A BundleReply has the status and the frame that each request would have had by
// itself. One whose reply is not small, or finds no room, has neither, and is to be
// sent again alone.
type BundleReply struct {
	Bulk     `cbor:"-"`
	Statuses []int `cbor:"1,keyasint"`
}

var errTooLarge = errors.New("the reply is too large for a bundle")

func (s *Server) serveBundle(ctx context.Context, c *Caller, req *BundleRequest) (*BundleReply, error) {
	count := len(req.Routes)
	if count != len(req.Chunks) || count > maxBundled {
		return nil, errkind.Invalid.Errorf("a bundle has at most %d requests, and a route for each", maxBundled)
	}
	reply := &BundleReply{Bulk: Bulk{Chunks: make([][]byte, count)}, Statuses: make([]int, count)}
	// Writes that hang on a disk may hold all of the budget, and must not keep reads waiting.
	room := int64(count) * smallFrameBytes
	if !s.bundles.replies.TryAcquire(room) {
		return reply, nil
	}
	c.reply.bytes = room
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
			path := pathOf(name)
			err := s.serveBundled(ctx, &Caller{Identity: c.Identity}, path, req.Chunks[i], reply.slot(i))
			if !errors.Is(err, errTooLarge) {
				reply.slot(i).refuse(err)
			}
			if s.Unbundled != nil && reply.Statuses[i] != 0 {
				s.Unbundled(path, reply.Statuses[i], time.Since(began))
			}
		})
	}
	if serving.Wait(); len(panics) > 0 {
		panic(<-panics) // here it costs the connection, as it would alone, and not the process
	}
	return reply, nil
}

func (s *Server) serveBundled(ctx context.Context, c *Caller, path string, frame []byte, out outgoing) error {
	route := s.routes[path]
	if !route.bundled || len(frame) > smallFrameBytes {
		return errkind.Invalid.Errorf("a request of %d bytes to %.40q cannot come in a bundle", len(frame), path)
	}
	return route.serve(ctx, c, incoming{bytes.NewReader(frame), int64(len(frame))}, out)
}

// slot takes the reply to one of the requests, if it is small.
func (r *BundleReply) slot(i int) outgoing {
	return func(status int, frame net.Buffers, size int64) {
		if size <= smallFrameBytes {
			r.Statuses[i], r.Chunks[i] = status, slices.Concat(frame...)
		}
	}
}
