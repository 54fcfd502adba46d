package seats

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/strew/strew/dispersal"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/repair"
)

// smallFetchBytes is the size up to which data counts as cheap to fetch: a request
// for it is hedged like one for a record, and a few pieces too many do no harm.
const smallFetchBytes = 64 << 10

// A fetcher gets the pieces of a stripe, the secret, or both in the same requests.
type fetcher struct {
	Source
	stripe  Stripe          // has no groups if only the secret is wanted
	sharing *repair.Sharing // nil unless the secret is wanted

	result     Fetched
	subshares  map[repair.Point][]byte
	incomplete []cluster.NodeName // holders that replied without all that was asked for
	lastReply  time.Time
}

func (s Source) newFetcher(stripe Stripe) *fetcher {
	f := &fetcher{Source: s, stripe: stripe}
	f.result.Groups = make([][][]byte, stripe.Count)
	for i := range f.result.Groups {
		f.result.Groups[i] = make([][]byte, len(s.Version.Holders))
	}
	return f
}

func (f *fetcher) wantsSecret() bool { return f.sharing != nil }
func (f *fetcher) wantsPieces() bool { return f.stripe.Count > 0 }

// run asks as few holders as will do, and computes what is wanted from their replies.
func (f *fetcher) run(ctx context.Context) (*Fetched, error) {
	class := peers.Small
	if f.seatPieceBytes() > smallFetchBytes {
		class = peers.Bulk
	}
	requests, bytes := f.cost()
	transfer, err := f.Peers.Admit(ctx, peers.Fetching, requests, bytes)
	if err != nil {
		return nil, err
	}
	enough, failures := peers.HedgedRequest[wire.FetchReply]{
		Nodes: f.Version.Holders, Order: f.order(), Class: class, Ask: f.ask, Take: f.take, Enough: f.enough,
	}.Run(ctx, f.Peers)
	transfer.Done(f.lastReply)

	switch {
	case enough:
		err = f.decode()
	case ctx.Err() != nil:
		err = context.Cause(ctx)
	default:
		err = f.shortfall(failures)
	}
	if err != nil {
		f.result.Release()
		return nil, err
	}
	return &f.result, nil
}

// order returns the seats in the order in which to ask them.
func (f *fetcher) order() []int {
	const (
		early = iota
		normal
		late
	)
	holders := f.Version.Holders
	// If fewer than m pieces are wanted, doing without one means fetching m.
	wantsFewerThanM := f.stripe.To-f.stripe.From < f.Version.M
	rank := func(seat int) int {
		switch {
		case slices.Contains(f.Avoid, seat) || f.Peers.Suspected(holders[seat]):
			return late
		case f.stripe.wants(seat) && wantsFewerThanM:
			return early
		default:
			return normal
		}
	}
	order := f.Peers.Order(holders)
	order = slices.DeleteFunc(order, func(seat int) bool { return holders[seat] == f.Skip })
	slices.SortStableFunc(order, func(a, b int) int { return rank(a) - rank(b) })
	return order
}

// chunkBytes returns the stored size of one seat's chunk of the stripe's i-th group.
func (f *fetcher) chunkBytes(i int) int {
	return f.Version.Layout(f.stripe.Part).PieceBytes(f.stripe.First+uint32(i)) + format.ChecksumBytes
}

// seatPieceBytes bounds the size of one seat's chunks of the stripe.
func (f *fetcher) seatPieceBytes() int64 {
	if !f.wantsPieces() {
		return 0
	}
	return int64(f.stripe.Count) * int64(f.chunkBytes(0))
}

// cost returns the requests and the bytes that the fetch takes if all goes well.
func (f *fetcher) cost() (requests int, bytes int64) {
	requests = f.stripe.To - f.stripe.From
	bytesEach := f.seatPieceBytes()
	if f.wantsSecret() {
		requests = max(requests, f.Version.Threshold)
		bytesEach += int64(f.Version.Subshares(0).Count) * subshareBytes(f.Version)
	}
	return requests, int64(requests) * bytesEach
}

// ask fetches a seat's subshares and then its pieces, as far as they are wanted. It
// runs on a goroutine of its own, so it uses only the fields that never change.
func (f *fetcher) ask(ctx context.Context, seat int) (*wire.FetchReply, error) {
	var spans []format.Span
	bytes := f.seatPieceBytes()
	if f.wantsSecret() {
		subshares := f.Version.Subshares(seat)
		spans = append(spans, subshares)
		bytes += int64(subshares.Count) * subshareBytes(f.Version)
	}
	if f.wantsPieces() {
		holding := f.Version.Piece(seat, f.stripe.Part).Holding
		spans = append(spans, format.Span{Holding: holding, First: f.stripe.First, Count: f.stripe.Count})
	}
	return f.Spans(ctx, f.Version.Holders[seat], spans, bytes)
}

// take keeps the good chunks of a reply to ask.
func (f *fetcher) take(seat int, reply *wire.FetchReply) {
	f.result.replies = append(f.result.replies, reply)
	f.lastReply = time.Now()
	chunks := reply.Chunks
	if anyMissing(chunks) {
		f.incomplete = append(f.incomplete, f.Version.Holders[seat])
	}
	if f.wantsSecret() {
		block := f.sharing.Block(seat)
		for i, point := range block {
			if chunks[i] != nil {
				f.subshares[point] = format.Payload(chunks[i])
			}
		}
		chunks = chunks[len(block):]
	}
	for i, group := range f.result.Groups {
		if len(chunks[i]) == f.chunkBytes(i) {
			group[seat] = format.Payload(chunks[i])
		}
	}
}

func anyMissing(chunks [][]byte) bool {
	return slices.ContainsFunc(chunks, func(chunk []byte) bool { return chunk == nil })
}

// enough reports whether what has come would do, together with whole replies from
// the seats that are hoped for.
func (f *fetcher) enough(hoped func(seat int) bool) bool {
	for _, group := range f.result.Groups {
		if !f.enoughPieces(group, hoped) {
			return false
		}
	}
	return !f.wantsSecret() || f.enoughSubshares(hoped)
}

// enoughPieces reports whether a group would have all the wanted pieces, or else
// any m to rebuild them from.
func (f *fetcher) enoughPieces(group [][]byte, hoped func(seat int) bool) bool {
	have := 0
	haveAllWanted := true
	for seat, piece := range group {
		if piece != nil || hoped(seat) {
			have++
		} else if f.stripe.wants(seat) {
			haveAllWanted = false
		}
	}
	return haveAllWanted || have >= f.Version.M
}

// enoughSubshares reports whether there would be subshares at σ different points.
func (f *fetcher) enoughSubshares(hoped func(seat int) bool) bool {
	const possiblePoints = 1 << 8 // a repair.Point is a byte
	var counted [possiblePoints]bool
	points := len(f.subshares)
	for seat := range f.Version.Holders {
		if !hoped(seat) {
			continue
		}
		for _, point := range f.sharing.Block(seat) {
			if !counted[point] && f.subshares[point] == nil {
				counted[point] = true
				points++
			}
		}
	}
	return points >= f.sharing.Sigma()
}

// decode computes what is wanted from what came.
func (f *fetcher) decode() error {
	if f.wantsSecret() {
		secret, err := f.sharing.Reconstruct(f.subshares)
		if err != nil {
			return errkind.Damaged.Errorf("the subshares passed their checksums but do not agree: %w", err)
		}
		f.result.secret = secret
	}
	return f.rebuildPieces()
}

// rebuildPieces computes the wanted pieces that did not come from those that did.
func (f *fetcher) rebuildPieces() error {
	var memory *wire.FetchReply // owns the rebuilt pieces, so that Release recycles them too
	for i, group := range f.result.Groups {
		if !anyMissing(group[f.stripe.From:f.stripe.To]) {
			continue
		}
		if memory == nil {
			memory = new(wire.FetchReply)
			f.result.replies = append(f.result.replies, memory)
		}
		rebuild := make([]bool, len(group))
		for seat := f.stripe.From; seat < f.stripe.To; seat++ {
			if group[seat] == nil {
				rebuild[seat] = true
				group[seat] = memory.Alloc(f.chunkBytes(i))[:0]
			}
		}
		codec, err := dispersal.NewCodec(f.Version.M, len(group))
		if err != nil {
			return err
		}
		if err := codec.Rebuild(group, rebuild); err != nil {
			return err
		}
	}
	return nil
}

// shortfall says why there was not enough. It is damage only if the holders that
// did not answer could not have made up for it.
func (f *fetcher) shortfall(failures peers.Failures) error {
	need := 0
	if f.wantsSecret() {
		need = f.Version.Threshold
	}
	if f.wantsPieces() {
		need = max(need, f.Version.M)
	}
	lost := ""
	if len(f.incomplete) > 0 {
		lost = fmt.Sprintf(", with data missing or damaged on %s", peers.List(f.incomplete))
	}

	mayComeBack := func(seat int) bool { return failures[f.Version.Holders[seat]] != nil && f.mayAnswer(seat) }
	if f.enough(mayComeBack) {
		whole := len(f.result.replies) - len(f.incomplete)
		return failures.Err(fmt.Sprintf("%d of the %d seats needed answered%s", whole, need, lost))
	}
	return errkind.Damaged.Errorf("fewer than the %d seats needed are left%s; store the object again from another copy", need, lost)
}
