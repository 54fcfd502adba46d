package node

import (
	"context"
	"slices"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/ops/seats"
	"github.com/strew/strew/internal/rpc/wire"
)

// repairBudgetBytes bounds the pieces that a node has fetched for its repairs at once.
const repairBudgetBytes = 32 << 20

// repairLocks keeps repairs within their memory, and two repairs of one name from
// fetching the same chunks.
type repairLocks struct {
	mu     sync.Mutex
	names  map[format.Key]chan struct{} // of the repairs under way; closed at their end
	budget *semaphore.Weighted
}

// lock waits for the name's turn. No two names share one, or a client could hold
// up the repairs of other buckets.
func (l *repairLocks) lock(ctx context.Context, key format.Key) (unlock func(), err error) {
	for {
		l.mu.Lock()
		if l.names == nil {
			l.names, l.budget = map[format.Key]chan struct{}{}, semaphore.NewWeighted(repairBudgetBytes)
		}
		ended, taken := l.names[key]
		if !taken {
			l.names[key] = make(chan struct{})
		}
		l.mu.Unlock()
		if !taken {
			return func() { l.unlock(key) }, nil
		}
		select {
		case <-ended:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

func (l *repairLocks) unlock(key format.Key) {
	l.mu.Lock()
	defer l.mu.Unlock()
	close(l.names[key])
	delete(l.names, key)
}

// A seatRepair makes part of one of the node's own seats whole.
type seatRepair struct {
	*server
	source seats.Source
	seat   int
	lease  register.Ballot
	reply  wire.RepairSeatReply

	// What has been rebuilt and not yet stored. Subshares wait here for the first
	// pieces, so a seat that cannot be had is left as it was.
	spans  []format.Span
	chunks [][]byte
}

// serveRepairSeat takes nothing on the caller's word: it reads the record, and checks its own disk.
func (s *server) serveRepairSeat(ctx context.Context, c *wire.Caller, req *wire.RepairSeatRequest) (*wire.RepairSeatReply, error) {
	if err := checkSpans(req.Key, req.Spans); err != nil {
		return nil, err
	}
	if _, err := s.takesSeats(req.Key.Bucket); err != nil {
		return nil, err
	}
	// Over a slow link this repair, and those that it waits for, take longer than
	// the caller would wait in silence.
	defer c.ReportWork(s.peers.SlowTransferActive)()
	unlock, err := s.repairs.lock(ctx, req.Key)
	if err != nil {
		return nil, err
	}
	defer unlock()

	now, err := records.Read(ctx, s.peers, req.Key)
	if err != nil {
		return nil, err
	}
	v := now.Record.Find(req.Version)
	if v == nil {
		return nil, objects.ErrRevised
	}
	seat, ok := v.SeatOf(s.name)
	if !ok || !within(req.Spans, v.Seat(seat)) {
		return nil, objects.ErrRevised
	}
	m := &seatRepair{
		server: s, seat: seat,
		source: seats.Source{Peers: s.peers, Epoch: now.Map.Epoch, Key: req.Key, Version: v, Skip: s.name, Avoid: req.Avoid},
		// Above the fence, so that no release decided before now can take the seat.
		lease: register.Max(v.Lease, now.Value.Fence.Above()),
	}
	whole, err := m.inspect(req.Spans)
	if err != nil {
		return nil, s.errorForCaller(c, err)
	}
	for _, span := range req.Spans {
		if err := m.mend(ctx, span, whole[:span.Count]); err != nil {
			return nil, err
		}
		whole = whole[span.Count:]
	}
	return &m.reply, m.flush()
}

func within(spans, seat []format.Span) bool {
	chunks := make(map[format.Holding]uint32, len(seat))
	for _, all := range seat {
		chunks[all.Holding] = all.Count
	}
	return !slices.ContainsFunc(spans, func(span format.Span) bool {
		count, ok := chunks[span.Holding]
		return !ok || uint64(span.First)+uint64(span.Count) > uint64(count)
	})
}

// inspect reports which chunks are whole. It first renews what there is, which
// takes back a holding that was released, or is about to be.
func (m *seatRepair) inspect(spans []format.Span) ([]bool, error) {
	renewals := make([]format.Span, len(spans))
	for i, span := range spans {
		renewals[i].Holding = span.Holding
	}
	if _, err := m.store.Put(m.source.Key, m.lease, renewals, nil); err != nil {
		return nil, err
	}
	return m.store.Verify(m.source.Key, spans)
}

func (m *seatRepair) mend(ctx context.Context, span format.Span, whole []bool) error {
	var lacking []uint32
	for i, ok := range whole {
		if !ok {
			lacking = append(lacking, span.First+uint32(i))
		}
	}
	if len(lacking) == 0 {
		return nil
	}
	if span.Holding.Kind == format.Subshares {
		subshares, members, err := m.source.Subshares(ctx, m.seat, lacking)
		for i, subshare := range subshares {
			m.keep(span.Holding, lacking[i], subshare)
		}
		m.reply.RepairSet = members
		return err
	}

	v := m.source.Version
	stripe := seats.Stripe{From: m.seat, To: m.seat + 1}
	stripe.Part = v.Parts[slices.IndexFunc(v.Parts, func(p format.Part) bool { return p.Upload == span.Holding.ID })]
	for ; len(lacking) > 0; lacking = lacking[stripe.Count:] {
		stripe.First, stripe.Count = lacking[0], 1
		for int(stripe.Count) < len(lacking) && lacking[stripe.Count] == stripe.First+stripe.Count && stripe.Count < seats.StripeGroups(v) {
			stripe.Count++
		}
		if err := m.rebuild(ctx, span.Holding, stripe); err != nil {
			return err
		}
	}
	return nil
}

func (m *seatRepair) rebuild(ctx context.Context, holding format.Holding, stripe seats.Stripe) error {
	v := m.source.Version
	bytes := min(int64(v.M+1)*int64(stripe.Count)*int64(v.Layout(stripe.Part).PieceBytes(stripe.First)), repairBudgetBytes)
	if err := m.repairs.budget.Acquire(ctx, bytes); err != nil {
		return err
	}
	defer m.repairs.budget.Release(bytes)
	fetched, err := m.source.Pieces(ctx, stripe)
	if err != nil {
		return err
	}
	defer fetched.Release()
	for i, group := range fetched.Groups {
		m.keep(holding, stripe.First+uint32(i), group[m.seat])
	}
	return m.flush()
}

// keep stamps a payload, which has room for its checksum, as one of our own chunks.
func (m *seatRepair) keep(holding format.Holding, index uint32, payload []byte) {
	chunk := payload[:len(payload)+format.ChecksumBytes]
	holding.Stamp(m.source.Key, index, chunk)
	if last := len(m.spans) - 1; last >= 0 && m.spans[last].Holding == holding && m.spans[last].First+m.spans[last].Count == index {
		m.spans[last].Count++
	} else {
		m.spans = append(m.spans, format.Span{Holding: holding, First: index, Count: 1})
	}
	m.chunks = append(m.chunks, chunk)
}

func (m *seatRepair) flush() error {
	if len(m.chunks) == 0 {
		return nil
	}
	if _, err := m.store.Put(m.source.Key, m.lease, m.spans, m.chunks); err != nil {
		return errkind.Unavailable.Errorf("%s: %w", m.name, err)
	}
	for _, chunk := range m.chunks {
		m.reply.Chunks++
		m.reply.Bytes += int64(len(chunk))
	}
	m.spans, m.chunks = nil, nil
	return nil
}
