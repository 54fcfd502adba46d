package node

import (
	"context"
	"errors"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/server/disk"
)

// These handlers serve the records of which the node is a replica. A replica answers only
// requests of its own epoch, so that replies from different epochs never form one quorum.

var errCatchingUp = errkind.Unavailable.Errorf("it is catching up on its records")

// mapForRequest returns the map, and a bucket in it, if the caller's epoch is the node's.
// It first waits for s.storeChecked. The store checks the epoch again as it acts.
func (s *server) mapForRequest(ctx context.Context, c *wire.Caller, bucket cluster.BucketID) (*cluster.Map, *cluster.Bucket, error) {
	select {
	case <-s.storeChecked:
	case <-s.lifetime.Done():
		return nil, nil, errCatchingUp
	case <-ctx.Done():
		return nil, nil, context.Cause(ctx)
	}
	m := s.store.Map()
	if m == nil || m.Epoch != c.Epoch || m.Bucket(bucket) == nil {
		return nil, nil, s.errorForCaller(c, disk.ErrEpoch)
	}
	return m, m.Bucket(bucket), nil
}

// errorForCaller turns an error of the store into one for the caller. Trouble with this
// one node is never damage to the object, so it becomes errkind.Unavailable.
func (s *server) errorForCaller(c *wire.Caller, err error) error {
	if err == nil || errors.Is(err, errkind.Invalid) {
		return err
	}
	if errors.Is(err, disk.ErrEpoch) {
		m := s.store.Map()
		if m == nil || m.Epoch < c.Epoch {
			return errBehind
		}
		return wire.Outdated(m)
	}
	if errors.Is(err, disk.ErrForgotten) {
		s.wakeMembership.Notify() // which restores the damaged record
	}
	return errkind.Unavailable.Wrap(err)
}

// serveStep applies one message of the register protocol.
func (s *server) serveStep(ctx context.Context, c *wire.Caller, req *wire.StepRequest) (*register.Reply, error) {
	s.clientActivity.note(c)
	m, b, err := s.mapForRequest(ctx, c, req.Key.Bucket)
	if err != nil {
		return nil, err
	}
	if !s.answers(m, b, req.Key.Name.Partition()) {
		return nil, errCatchingUp
	}
	if err := s.checkStep(m, req); err != nil {
		return nil, err
	}
	reply, err := s.store.Step(m.Epoch, req.Key, req.Request)
	return &reply, s.errorForCaller(c, err)
}

// serveSettle reads a record for a client that may only read, and so cannot complete an
// interrupted write itself.
func (s *server) serveSettle(ctx context.Context, _ *wire.Caller, key *format.Key) (*register.Value, error) {
	if err := key.Name.Check(); err != nil {
		return nil, err
	}
	current, err := records.Read(ctx, s.peers, *key)
	return &current.Value, err
}

// maxScanKeyBytes is a generous bound on a scan's prefix and starting point.
const maxScanKeyBytes = 2 * format.MaxNameBytes

// serveScan returns a page of the node's registers and holdings, and says for which of
// the partitions it answers.
func (s *server) serveScan(ctx context.Context, c *wire.Caller, q *format.Query) (*wire.ScanReply, error) {
	if max(len(q.Prefix), len(q.After)) > maxScanKeyBytes || q.Limit < 0 {
		return nil, errkind.Invalid.Errorf("a name has at most %d bytes, and a page cannot have fewer than none", format.MaxNameBytes)
	}
	m, b, err := s.mapForRequest(ctx, c, q.Bucket)
	if err != nil {
		return nil, err
	}
	if err := c.Reserve(ctx, estimatePageBytes(q)); err != nil {
		return nil, err
	}
	answering := s.answersAmong(m, b, q.Registers)
	if !q.Distrusted {
		q.Registers = answering
	}
	page, err := s.store.Scan(m.Epoch, *q)
	page.Waiting = s.catchupState.Load().Waiting[b.ID]
	return &wire.ScanReply{Page: page, Registers: answering}, s.errorForCaller(c, err)
}

// estimatePageBytes returns how much memory to reserve for the reply to a scan.
func estimatePageBytes(q *format.Query) int64 {
	const (
		fullPageBytes = 4 << 20
		entryBytes    = 1 << 10 // a rough size of an entry without its body
	)
	if q.Limit <= 0 || q.Bodies {
		return fullPageBytes
	}
	return min(int64(q.Limit), fullPageBytes/entryBytes) * entryBytes
}

// serveDigests answers a steward's poll. It leaves out the digests that are zero.
func (s *server) serveDigests(ctx context.Context, c *wire.Caller, req *wire.DigestsRequest) (*wire.DigestsReply, error) {
	m, b, err := s.mapForRequest(ctx, c, req.Bucket)
	if err != nil {
		return nil, err
	}
	reply := &wire.DigestsReply{Registers: s.answersAmong(m, b, req.Partitions), Digests: map[cluster.Partition]format.Digest{}}
	digests, err := s.store.Digests(b.ID)
	if err != nil {
		return nil, s.errorForCaller(c, err)
	}
	for p := range req.Partitions.All() {
		if digests[p] != (format.Digest{}) {
			reply.Digests[p] = digests[p]
		}
	}
	return reply, nil
}

// serveFloors raises partitions' floors.
func (s *server) serveFloors(ctx context.Context, c *wire.Caller, req *wire.FloorsRequest) (*wire.None, error) {
	m, b, err := s.mapForRequest(ctx, c, req.Bucket)
	if err != nil {
		return nil, err
	}
	err = s.store.RaiseFloors(m.Epoch, b.ID, req.Floors)
	return &wire.None{}, s.errorForCaller(c, err)
}
