package node

import (
	"context"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/server/disk"
)

// maxFetchBytes leaves room in a frame for what goes with the chunks.
const maxFetchBytes = wire.MaxFrameBytes - 1<<20

func checkSpans(key format.Key, spans []format.Span) error {
	chunks := int64(len(spans))
	for _, span := range spans {
		chunks += int64(span.Count)
	}
	if chunks > 2*wire.MaxChunks || chunks-int64(len(spans)) > wire.MaxChunks {
		return errkind.Invalid.Errorf("a request may name at most %d chunks", wire.MaxChunks)
	}
	return key.Name.Check()
}

func (s *server) servePut(_ context.Context, c *wire.Caller, req *wire.PutRequest) (*wire.PutReply, error) {
	s.clientActivity.note(c)
	if err := checkSpans(req.Key, req.Spans); err != nil {
		return nil, err
	}
	if req.Lease.IsZero() || s.checkBallots(req.Lease) != nil {
		return nil, errkind.Invalid.Errorf("the lease is not one that could be fenced")
	}
	filling, err := s.takesSeats(req.Key.Bucket)
	if err != nil {
		return nil, err
	}
	held, err := s.store.Put(req.Key, req.Lease, req.Spans, req.Chunks)
	return &wire.PutReply{Held: held, Term: min(s.Lease, s.Grace), Filling: filling}, s.errorForCaller(c, err)
}

func (s *server) serveFetch(ctx context.Context, c *wire.Caller, req *wire.SpansRequest) (*wire.FetchReply, error) {
	s.clientActivity.note(c)
	if err := checkSpans(req.Key, req.Spans); err != nil {
		return nil, err
	}
	if req.Bytes < 0 || req.Bytes > maxFetchBytes {
		return nil, errkind.Invalid.Errorf("a request may fetch at most %d bytes", maxFetchBytes)
	}
	if err := c.Reserve(ctx, req.Bytes); err != nil {
		return nil, err
	}
	// The store sizes a chunk only as it reads it, so they are asked for a few at a time.
	const atOnce = 16
	reply, left := new(wire.FetchReply), req.Bytes
	// What goes beyond the stated bytes is refused anyway, so it shares one buffer.
	excess := sync.OnceValue(func() []byte { return reply.Alloc(disk.MaxChunkBytes) })
	alloc := func(n int) []byte {
		if left -= int64(n); left < 0 {
			return excess()[:n]
		}
		return reply.Alloc(n)
	}
	for spans := range format.SplitSpans(req.Spans, atOnce) {
		chunks, err := s.store.Get(req.Key, spans, alloc)
		if err == nil && left < 0 {
			err = errkind.Invalid.Errorf("the chunks come to more than the %d bytes stated", req.Bytes)
		}
		if err != nil {
			return nil, s.errorForCaller(c, err)
		}
		reply.Chunks = append(reply.Chunks, chunks...)
	}
	return reply, nil
}

func (s *server) serveVerify(_ context.Context, c *wire.Caller, req *wire.SpansRequest) (*wire.VerifyReply, error) {
	if err := checkSpans(req.Key, req.Spans); err != nil {
		return nil, err
	}
	whole, err := s.store.Verify(req.Key, req.Spans)
	reply := new(wire.VerifyReply)
	for position, ok := range whole {
		if !ok {
			reply.Bad = append(reply.Bad, uint32(position))
		}
	}
	return reply, s.errorForCaller(c, err)
}

func (s *server) serveRelease(_ context.Context, c *wire.Caller, req *wire.ReleaseRequest) (*wire.None, error) {
	var releases errgroup.Group // together, so that they share their commits
	releases.SetLimit(256)
	for _, item := range req.Items {
		releases.Go(func() error {
			return s.store.Release(format.Key{Bucket: req.Bucket, Name: item.Name}, item.Holding, item.Fence)
		})
	}
	return &wire.None{}, s.errorForCaller(c, releases.Wait())
}
