package node

import (
	"context"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/server/disk"
)

// These handlers serve the seats that the node holds. They work under any epoch, as the
// safety of seats comes from leases and not from the map.

const (
	// maxFetchBytes leaves 1 MiB of a frame for what goes with the chunks.
	maxFetchBytes = wire.MaxFrameBytes - 1<<20
	// chunksPerRead is how many chunks a fetch asks of the store at once. The store learns
	// a chunk's size only as it reads it, so this bounds what is read for a request that
	// understates its bytes.
	chunksPerRead = 16
	// maxConcurrentReleases is a generous bound on the goroutines of one request.
	maxConcurrentReleases = 256
)

// servePut stores chunks under an upload's lease, and replies once they are synced.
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
	// An idle holding is released after the time s.Lease, and a released one is erased
	// after s.Grace. An upload that renews within both loses nothing to either.
	term := min(s.Lease, s.Grace)
	return &wire.PutReply{Held: held, Term: term, Filling: filling}, s.errorForCaller(c, err)
}

// serveFetch returns chunks. The request states their total size, so that the memory
// can be reserved first, and it fails if they come to more.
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
	reply := new(wire.FetchReply)
	bytesLeft := req.Bytes
	// Chunks beyond the stated bytes are never sent, so they all share one buffer.
	scratch := sync.OnceValue(func() []byte { return reply.Alloc(disk.MaxChunkBytes) })
	alloc := func(n int) []byte {
		bytesLeft -= int64(n)
		if bytesLeft < 0 {
			return scratch()[:n]
		}
		return reply.Alloc(n)
	}
	for spans := range format.SplitSpans(req.Spans, chunksPerRead) {
		chunks, err := s.store.Get(req.Key, spans, alloc)
		if err == nil && bytesLeft < 0 {
			err = errkind.Invalid.Errorf("the chunks come to more than the %d bytes stated", req.Bytes)
		}
		if err != nil {
			return nil, s.errorForCaller(c, err)
		}
		reply.Chunks = append(reply.Chunks, chunks...)
	}
	// The chunks may be on the disk that the node is waiting for, so it must not call them missing.
	foundAny := slices.ContainsFunc(reply.Chunks, func(chunk []byte) bool { return len(chunk) > 0 })
	if _, err := s.takesSeats(req.Key.Bucket); err != nil && !foundAny {
		return nil, err
	}
	return reply, nil
}

// serveVerify rereads chunks, and returns the positions of those that are missing or damaged.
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

// serveRelease releases holdings that a steward has fenced. It does so concurrently, so
// that the releases share the store's commits.
func (s *server) serveRelease(_ context.Context, c *wire.Caller, req *wire.ReleaseRequest) (*wire.None, error) {
	var releases errgroup.Group
	releases.SetLimit(maxConcurrentReleases)
	for _, item := range req.Items {
		releases.Go(func() error {
			return s.store.Release(format.Key{Bucket: req.Bucket, Name: item.Name}, item.Holding, item.Fence)
		})
	}
	err := releases.Wait()
	return &wire.None{}, s.errorForCaller(c, err)
}
