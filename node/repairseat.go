package node

import (
	"context"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/ops/seats"
	"github.com/strew/strew/internal/rpc/wire"
)

// serveRepairSeat makes some spans of one of the node's own seats whole. A steward or a
// client asks for that, and the holder does the work:
//
//  1. It waits for any other repair of the same name.
//  2. It reads the record, and checks that this names it for a seat with those spans.
//  3. It renews the lease of what it has, and rereads that to see which chunks are lacking.
//  4. It fetches lacking subshares straight from a repair set, and keeps them in memory.
//  5. It fetches lacking chunks of its piece, or rebuilds them from m other pieces, and
//     stores them a stripe at a time. The subshares are stored with the next stripe, or
//     at the end if there is none.
//
// Invariants:
//   - Nothing is taken on the caller's word, and no data passes through the caller.
//   - The secret is never reconstructed, and the node gets only its own seat's subshares.
//     Their senders see to that, in mayFetch.
//   - The lease is above the record's fence, so no release that was decided before the
//     repair can take the seat away.
//   - If no stripe can be rebuilt, the seat gains no subshares either.
func (s *server) serveRepairSeat(ctx context.Context, c *wire.Caller, req *wire.RepairSeatRequest) (*wire.RepairSeatReply, error) {
	if err := checkSpans(req.Key, req.Spans); err != nil {
		return nil, err
	}
	if _, err := s.takesSeats(req.Key.Bucket); err != nil {
		return nil, err
	}
	// Over a slow link this repair, and those that it waits for, take longer than
	// the caller would wait without a sign of progress.
	stopReporting := c.ReportWork(s.peers.SlowTransferActive)
	defer stopReporting()
	unlock, err := s.repairs.lock(ctx, req.Key)
	if err != nil {
		return nil, err
	}
	defer unlock()

	r, err := s.newSeatRepair(ctx, req)
	if err != nil {
		return nil, err
	}
	whole, err := r.renewAndVerify(req.Spans)
	if err != nil {
		return nil, s.errorForCaller(c, err)
	}
	for _, span := range req.Spans {
		if err := r.repairSpan(ctx, span, whole[:span.Count]); err != nil {
			return nil, err
		}
		whole = whole[span.Count:]
	}
	err = r.flush()
	return &r.reply, err
}

// A seatRepair is the state of one call of serveRepairSeat.
type seatRepair struct {
	*server
	source seats.Source
	seat   int
	lease  register.Ballot
	reply  wire.RepairSeatReply

	// What has been rebuilt and not yet stored.
	pendingSpans  []format.Span
	pendingChunks [][]byte
}

// newSeatRepair reads the record. It returns objects.ErrRevised unless that names the node
// for a seat with the request's spans.
func (s *server) newSeatRepair(ctx context.Context, req *wire.RepairSeatRequest) (*seatRepair, error) {
	current, err := records.Read(ctx, s.peers, req.Key)
	if err != nil {
		return nil, err
	}
	v := current.Record.Find(req.Version)
	if v == nil {
		return nil, objects.ErrRevised
	}
	seat, seated := v.SeatOf(s.name)
	if !seated || !withinSeat(req.Spans, v.Seat(seat)) {
		return nil, objects.ErrRevised
	}
	return &seatRepair{
		server: s,
		source: seats.Source{Peers: s.peers, Epoch: current.Map.Epoch, Key: req.Key, Version: v, Skip: s.name, Avoid: req.Avoid},
		seat:   seat,
		lease:  register.Max(v.Lease, current.Value.Fence.Above()),
	}, nil
}

// withinSeat reports whether all the spans lie within a seat, which has one span for each
// whole holding.
func withinSeat(spans, seat []format.Span) bool {
	chunks := make(map[format.Holding]uint32, len(seat))
	for _, all := range seat {
		chunks[all.Holding] = all.Count
	}
	for _, span := range spans {
		count, ok := chunks[span.Holding]
		if !ok || uint64(span.First)+uint64(span.Count) > uint64(count) {
			return false
		}
	}
	return true
}

// renewAndVerify reports for each chunk of the spans whether it is whole. It first renews
// their holdings' leases, which takes back a holding that was released, or is about to be.
func (r *seatRepair) renewAndVerify(spans []format.Span) (whole []bool, err error) {
	renewals := make([]format.Span, len(spans)) // a span without chunks only renews
	for i, span := range spans {
		renewals[i].Holding = span.Holding
	}
	if _, err := r.store.Put(r.source.Key, r.lease, renewals, nil); err != nil {
		return nil, err
	}
	return r.store.Verify(r.source.Key, spans)
}

// repairSpan gets the chunks of a span that are not whole.
func (r *seatRepair) repairSpan(ctx context.Context, span format.Span, whole []bool) error {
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
		return r.fetchSubshares(ctx, span.Holding, lacking)
	}
	return r.rebuildPiece(ctx, span.Holding, lacking)
}

func (r *seatRepair) fetchSubshares(ctx context.Context, holding format.Holding, lacking []uint32) error {
	subshares, repairSet, err := r.source.Subshares(ctx, r.seat, lacking)
	for i, subshare := range subshares {
		r.addPending(holding, lacking[i], subshare)
	}
	r.reply.RepairSet = repairSet
	return err
}

// rebuildPiece rebuilds the lacking chunks of a piece, in stripes of consecutive ones.
func (r *seatRepair) rebuildPiece(ctx context.Context, holding format.Holding, lacking []uint32) error {
	v := r.source.Version
	part := v.Parts[slices.IndexFunc(v.Parts, func(p format.Part) bool { return p.Upload == holding.ID })]
	for len(lacking) > 0 {
		count := leadingRun(lacking, seats.StripeGroups(v))
		stripe := seats.Stripe{Part: part, First: lacking[0], Count: count, From: r.seat, To: r.seat + 1}
		if err := r.rebuildStripe(ctx, holding, stripe); err != nil {
			return err
		}
		lacking = lacking[count:]
	}
	return nil
}

// leadingRun returns how many of the indexes, from the first on, are consecutive. It
// returns at least one, and stops at limit.
func leadingRun(indexes []uint32, limit uint32) uint32 {
	count := uint32(1)
	for int(count) < len(indexes) && indexes[count] == indexes[0]+count && count < limit {
		count++
	}
	return count
}

// rebuildStripe rebuilds the seat's chunks of one stripe, and stores all that is pending.
func (r *seatRepair) rebuildStripe(ctx context.Context, holding format.Holding, stripe seats.Stripe) error {
	v := r.source.Version
	pieces := int64(v.M + 1) // the m that are fetched, and the one that is rebuilt
	chunkBytes := int64(v.Layout(stripe.Part).PieceBytes(stripe.First))
	// A stripe that is larger than the budget takes all of it, or it could never run.
	bytes := min(pieces*int64(stripe.Count)*chunkBytes, repairBudgetBytes)
	if err := r.repairs.budget.Acquire(ctx, bytes); err != nil {
		return err
	}
	defer r.repairs.budget.Release(bytes)
	fetched, err := r.source.Pieces(ctx, stripe)
	if err != nil {
		return err
	}
	defer fetched.Release()
	for i, group := range fetched.Groups {
		r.addPending(holding, stripe.First+uint32(i), group[r.seat])
	}
	return r.flush()
}

// addPending makes a payload one of the node's own chunks, to be stored by the next flush.
// The payload's capacity has room for the checksum.
func (r *seatRepair) addPending(holding format.Holding, index uint32, payload []byte) {
	chunk := payload[:len(payload)+format.ChecksumBytes]
	holding.Stamp(r.source.Key, index, chunk)
	r.pendingChunks = append(r.pendingChunks, chunk)
	if len(r.pendingSpans) > 0 {
		last := &r.pendingSpans[len(r.pendingSpans)-1]
		if last.Holding == holding && last.First+last.Count == index {
			last.Count++
			return
		}
	}
	r.pendingSpans = append(r.pendingSpans, format.Span{Holding: holding, First: index, Count: 1})
}

// flush stores the pending chunks, and counts them in the reply.
func (r *seatRepair) flush() error {
	if len(r.pendingChunks) == 0 {
		return nil
	}
	if _, err := r.store.Put(r.source.Key, r.lease, r.pendingSpans, r.pendingChunks); err != nil {
		return errkind.Unavailable.Errorf("%s: %w", r.name, err)
	}
	for _, chunk := range r.pendingChunks {
		r.reply.Chunks++
		r.reply.Bytes += int64(len(chunk))
	}
	r.pendingSpans, r.pendingChunks = nil, nil
	return nil
}
