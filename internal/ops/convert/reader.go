package convert

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/seats"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// A pieceReader fetches a version's pieces from all the holders that answer. A get takes
// the first m, as the seal tells it whether they are right. A node has only the code to go by.
type pieceReader struct {
	source seats.Source
	seats  []int // those to ask

	// failed has the seats whose latest request failed, and lacking those that have
	// replied without some chunk.
	failed  map[int]error
	lacking map[int]bool
}

func (c *conversion) newReader(v *format.Version, ask []int) *pieceReader {
	return &pieceReader{
		source: seats.Source{Peers: c.peers, Epoch: c.began.Epoch, Key: c.key, Version: v},
		seats:  ask, failed: map[int]error{}, lacking: map[int]bool{},
	}
}

// passOverStalled counts the holders that are known to be silent as failed. During an
// outage, every conversion would otherwise wait for their timeouts.
func (r *pieceReader) passOverStalled() {
	for _, seat := range r.seats {
		if r.stalled(seat) {
			r.failed[seat] = wire.ErrSilent
		}
	}
}

// A groupVisitor is given the pieces of one group by seat, with nil for those that did not
// come. There are at least m, and they last until it returns.
type groupVisitor func(group uint32, pieces [][]byte) error

// read visits a run of groups in order. It holds one stripe of them at a time.
func (r *pieceReader) read(ctx context.Context, run groupRun, visit groupVisitor) error {
	for stripe := range run.split(seats.StripeGroups(r.source.Version)) {
		if err := r.readStripe(ctx, stripe, visit); err != nil {
			return err
		}
	}
	return nil
}

// fetchedStripe is what has come of a stripe.
type fetchedStripe struct {
	groupRun
	groups  [][][]byte         // by group and seat
	replies []*wire.FetchReply // they own the memory of the pieces
}

func (s *fetchedStripe) release() {
	for _, reply := range s.replies {
		reply.Release()
	}
}

func (r *pieceReader) readStripe(ctx context.Context, run groupRun, visit groupVisitor) error {
	v := r.source.Version
	stripe := &fetchedStripe{groupRun: run, groups: make([][][]byte, run.count)}
	defer stripe.release()
	for i := range stripe.groups {
		stripe.groups[i] = make([][]byte, len(v.Holders))
	}

	if err := r.gather(ctx, stripe); err != nil {
		return err
	}
	if have := stripe.fewestPieces(); have < v.M {
		return r.shortfall(have)
	}

	for i, pieces := range stripe.groups {
		if err := visit(run.first+uint32(i), pieces); err != nil {
			return err
		}
	}
	return nil
}

// gather fetches a stripe. A holder that has failed is asked again if the pieces cannot be
// checked without it. One that is stalled would hold up every stripe, so it is asked only if
// they cannot even be decoded.
func (r *pieceReader) gather(ctx context.Context, stripe *fetchedStripe) error {
	m := r.source.Version.M
	answering := r.seatsWhere(func(seat int) bool { return r.failed[seat] == nil })
	if err := r.fetch(ctx, stripe, answering); err != nil || stripe.fewestPieces() > m {
		return err
	}
	retried := r.seatsWhere(func(seat int) bool { return r.failed[seat] != nil && !r.stalled(seat) })
	if err := r.fetch(ctx, stripe, retried); err != nil || stripe.fewestPieces() >= m {
		return err
	}
	unasked := r.seatsWhere(func(seat int) bool { return !slices.Contains(answering, seat) && !slices.Contains(retried, seat) })
	return r.fetch(ctx, stripe, unasked)
}

func (r *pieceReader) seatsWhere(keep func(seat int) bool) []int {
	return slices.DeleteFunc(slices.Clone(r.seats), func(seat int) bool { return !keep(seat) })
}

func (r *pieceReader) stalled(seat int) bool {
	return r.source.Peers.Stalled(r.source.Version.Holders[seat])
}

// fewestPieces returns how many pieces have come of the group that has the fewest.
func (s *fetchedStripe) fewestPieces() int {
	fewest := len(s.groups[0])
	for _, pieces := range s.groups {
		fewest = min(fewest, len(present(pieces)))
	}
	return fewest
}

// fetch asks some seats for a stripe, and waits for them all. It fails only if ctx ends.
func (r *pieceReader) fetch(ctx context.Context, stripe *fetchedStripe, ask []int) error {
	if len(ask) == 0 {
		return nil
	}
	v := r.source.Version
	bytesEach := int64(stripe.count) * int64(v.Layout(stripe.part).PieceBytes(stripe.first)+format.ChecksumBytes)
	transfer, err := r.source.Peers.Admit(ctx, peers.Fetching, len(ask), int64(len(ask))*bytesEach)
	if err != nil {
		return err
	}

	answers := make([]peers.Answer[wire.FetchReply], len(ask))
	times := make([]time.Time, len(ask)) // zero for a request that failed
	var asking sync.WaitGroup
	for i, seat := range ask {
		asking.Go(func() {
			span := format.Span{Holding: v.Piece(seat, stripe.part).Holding, First: stripe.first, Count: stripe.count}
			answers[i].Reply, answers[i].Err = r.source.Spans(ctx, v.Holders[seat], []format.Span{span}, bytesEach)
			if answers[i].Err == nil {
				times[i] = time.Now()
			}
		})
	}
	asking.Wait()
	transfer.Done(slices.MaxFunc(times, time.Time.Compare))

	for i, seat := range ask {
		r.failed[seat] = answers[i].Err
		if answers[i].Err == nil {
			r.take(stripe, seat, answers[i].Reply)
		}
	}
	return context.Cause(ctx)
}

// take keeps the good chunks of one seat's reply.
func (r *pieceReader) take(stripe *fetchedStripe, seat int, reply *wire.FetchReply) {
	stripe.replies = append(stripe.replies, reply)
	layout := r.source.Version.Layout(stripe.part)
	for i, pieces := range stripe.groups {
		if chunk := reply.Chunks[i]; len(chunk) == layout.PieceBytes(stripe.first+uint32(i))+format.ChecksumBytes {
			pieces[seat] = format.Payload(chunk)
		} else {
			r.lacking[seat] = true
		}
	}
}

// shortfall says why a group has only so many pieces. It is damage only if the holders
// that did not answer could not have made up for it.
func (r *pieceReader) shortfall(have int) error {
	v, m := r.source.Version, r.source.Peers.Map()
	var failures peers.Failures
	var lacking []cluster.NodeName
	mayComeBack := 0
	for _, seat := range r.seats {
		holder := v.Holders[seat]
		if r.lacking[seat] {
			lacking = append(lacking, holder)
		}
		if err := r.failed[seat]; err != nil {
			failures.Add(holder, err)
			if m.MayAnswer(holder) {
				mayComeBack++
			}
		}
	}
	lost := ""
	if len(lacking) > 0 {
		lost = fmt.Sprintf(", with data missing or damaged on %s", peers.List(lacking))
	}
	if have+mayComeBack >= v.M {
		return failures.Err(fmt.Sprintf("%d of the %d pieces needed could be read%s", have, v.M, lost))
	}
	return errkind.Damaged.Errorf("fewer than the %d pieces needed are left%s; store the object again from another copy", v.M, lost)
}
