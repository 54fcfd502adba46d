package seats

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/strew/strew/dispersal"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/repair"
)

// A Source is a version as something to fetch from.
type Source struct {
	Peers   *peers.Peers
	Epoch   cluster.Epoch
	Key     format.Key
	Version *format.Version

	Skip  cluster.NodeName // a holder that is never asked
	Avoid []int            // seats that are asked last
}

// A Stripe is some consecutive groups of one part, of which the pieces From to
// To − 1 are wanted.
type Stripe struct {
	Part         format.Part
	First, Count uint32
	From, To     int
}

// StripeGroups returns how many groups to fetch at a time over a fast link.
func StripeGroups(v *format.Version) uint32 {
	const stripeBytes, maxGroups = 8 << 20, 16
	return uint32(min(max(stripeBytes/(v.M*v.ChunkBytes), 1), maxGroups))
}

// stripeGroups is StripeGroups for the link as it is.
func (s Source) stripeGroups() uint32 {
	v := s.Version
	fit := s.Peers.TransferBytes(peers.Fetching) / int64(v.M*v.ChunkBytes)
	return uint32(min(max(fit, 1), int64(StripeGroups(v))))
}

// Fetched is what a fetch brought. Its slices last until Release.
type Fetched struct {
	Groups  [][][]byte // by group and seat; the wanted pieces are all there
	secret  []byte
	replies []*wire.FetchReply
}

// Release recycles the pieces.
func (f *Fetched) Release() {
	for _, reply := range f.replies {
		reply.Release()
	}
}

// Pieces returns the wanted pieces of a stripe. It fetches just those if it can,
// and otherwise rebuilds them from any m.
func (s Source) Pieces(ctx context.Context, stripe Stripe) (*Fetched, error) {
	return s.fetch(ctx, stripe, false)
}

// Secret fetches τ seats' subshares and reconstructs the key, or the shared value.
func (s Source) Secret(ctx context.Context) ([]byte, error) {
	f, err := s.fetch(ctx, Stripe{}, true)
	if err != nil {
		return nil, err
	}
	f.Release()
	return f.secret, nil
}

// A fetching gathers a stripe, the subshares, or both in the same requests.
type fetching struct {
	Source
	Stripe
	Fetched
	sharing   *repair.Sharing // nil unless the secret is wanted
	subshares map[repair.Point][]byte
	short     []cluster.NodeName // holders that answered without all that was asked for
	answered  time.Time          // when the last reply came
}

func (s Source) fetch(ctx context.Context, stripe Stripe, secret bool) (*Fetched, error) {
	f := &fetching{Source: s, Stripe: stripe}
	if secret {
		f.sharing, f.subshares = s.Version.Sharing(), map[repair.Point][]byte{}
	}
	f.Groups = make([][][]byte, stripe.Count)
	for i := range f.Groups {
		f.Groups[i] = make([][]byte, len(s.Version.Holders))
	}
	class := peers.Small
	if f.pieceBytes() > 64<<10 {
		class = peers.Bulk
	}

	requests, bytes := f.cost()
	transfer, err := s.Peers.Admit(ctx, peers.Fetching, requests, bytes)
	if err != nil {
		return nil, err
	}
	ok, failures := peers.HedgedRequest[wire.FetchReply]{
		Nodes: s.Version.Holders, Order: f.order(), Class: class, Ask: f.ask, Take: f.take, Enough: f.enough,
	}.Run(ctx, s.Peers)
	transfer.Done(f.answered)
	switch {
	case ok:
		err = f.complete()
	case ctx.Err() != nil:
		err = context.Cause(ctx)
	default:
		err = f.shortfall(failures)
	}
	if err != nil {
		f.Release()
		return nil, err
	}
	return &f.Fetched, nil
}

func (f *fetching) wanted(seat int) bool { return f.From <= seat && seat < f.To }

// order puts the wanted seats first, unless their holders are doubted.
func (f *fetching) order() []int {
	holders := f.Version.Holders
	order := slices.DeleteFunc(f.Peers.Order(holders), func(seat int) bool { return holders[seat] == f.Skip })
	rank := func(seat int) int {
		switch {
		case slices.Contains(f.Avoid, seat) || f.Peers.Suspected(holders[seat]):
			return 2
		case f.wanted(seat) && f.To-f.From < f.Version.M:
			return 0
		default:
			return 1
		}
	}
	slices.SortStableFunc(order, func(a, b int) int { return rank(a) - rank(b) })
	return order
}

func (f *fetching) pieceBytes() int64 {
	if f.Count == 0 {
		return 0
	}
	return int64(f.Count) * int64(f.Version.Layout(f.Part).PieceBytes(f.First)+format.ChecksumBytes)
}

// cost returns the requests and the bytes that the fetch takes if all goes well.
func (f *fetching) cost() (requests int, bytes int64) {
	requests = f.To - f.From
	if f.sharing == nil {
		return requests, int64(requests) * f.pieceBytes()
	}
	requests = max(requests, f.Version.Threshold)
	subshares := int64(f.Version.Subshares(0).Count) * subshareBytes(f.Version)
	return requests, int64(requests) * (f.pieceBytes() + subshares)
}

// ask touches only what never changes, as it runs beside the rest.
func (f *fetching) ask(ctx context.Context, seat int) (*wire.FetchReply, error) {
	var spans []format.Span
	bytes := f.pieceBytes()
	if f.sharing != nil {
		spans = append(spans, f.Version.Subshares(seat))
		bytes += int64(spans[0].Count) * subshareBytes(f.Version)
	}
	if f.Count > 0 {
		spans = append(spans, format.Span{Holding: f.Version.Piece(seat, f.Part).Holding, First: f.First, Count: f.Count})
	}
	return f.Spans(ctx, f.Version.Holders[seat], spans, bytes)
}

// subshareBytes bounds the size of one of the version's stored subshares.
func subshareBytes(v *format.Version) int64 {
	const digestAndChecksum = repair.DigestBytes + format.ChecksumBytes
	if v.M == 0 {
		return v.Size + digestAndChecksum
	}
	return format.KeyBytes + digestAndChecksum
}

// Spans fetches chunks from one node. Those that fail their checksums are nil.
func (s Source) Spans(ctx context.Context, node cluster.NodeName, spans []format.Span, bytes int64) (*wire.FetchReply, error) {
	reply, err := peers.Call(ctx, s.Peers, node, wire.Fetch, s.Epoch, &wire.SpansRequest{Key: s.Key, Spans: spans, Bytes: bytes, Alone: s.Peers.Identity.Role == pki.Node})
	if err != nil {
		return nil, err
	}
	chunks := reply.Chunks
	for _, span := range spans {
		if len(chunks) < int(span.Count) {
			return nil, errors.New("malformed reply")
		}
		for i, chunk := range chunks[:span.Count] {
			if !span.Holding.Verify(s.Key, span.First+uint32(i), chunk) {
				chunks[i] = nil
			}
		}
		chunks = chunks[span.Count:]
	}
	return reply, nil
}

func (f *fetching) take(seat int, reply *wire.FetchReply) {
	f.replies = append(f.replies, reply)
	f.answered = time.Now()
	chunks := reply.Chunks
	if slices.ContainsFunc(chunks, func(c []byte) bool { return c == nil }) {
		f.short = append(f.short, f.Version.Holders[seat])
	}
	if f.sharing != nil {
		block := f.sharing.Block(seat)
		for i, point := range block {
			if chunks[i] != nil {
				f.subshares[point] = format.Payload(chunks[i])
			}
		}
		chunks = chunks[len(block):]
	}
	for i, group := range f.Groups {
		if size := f.Version.Layout(f.Part).PieceBytes(f.First + uint32(i)); len(chunks[i]) == size+format.ChecksumBytes {
			group[seat] = format.Payload(chunks[i])
		}
	}
}

func (f *fetching) enough(hoped func(seat int) bool) bool {
	for _, group := range f.Groups {
		have, lacking := 0, false
		for seat, piece := range group {
			if piece != nil || hoped(seat) {
				have++
			} else if f.wanted(seat) {
				lacking = true
			}
		}
		if lacking && have < f.Version.M {
			return false
		}
	}
	if f.sharing == nil {
		return true
	}
	var counted [256]bool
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

// complete computes what is wanted from what came.
func (f *fetching) complete() (err error) {
	if f.sharing != nil {
		if f.secret, err = f.sharing.Reconstruct(f.subshares); err != nil {
			return errkind.Damaged.Errorf("the subshares passed their checksums but do not agree: %w", err)
		}
	}
	var room *wire.FetchReply
	for i, group := range f.Groups {
		if !slices.ContainsFunc(group[f.From:f.To], func(piece []byte) bool { return piece == nil }) {
			continue
		}
		if room == nil {
			room = new(wire.FetchReply)
			f.replies = append(f.replies, room)
		}
		wanted := make([]bool, len(group))
		for seat := f.From; seat < f.To; seat++ {
			if wanted[seat] = group[seat] == nil; wanted[seat] {
				group[seat] = room.Alloc(f.Version.Layout(f.Part).PieceBytes(f.First+uint32(i)) + format.ChecksumBytes)[:0]
			}
		}
		codec, err := dispersal.NewCodec(f.Version.M, len(group))
		if err == nil {
			err = codec.Rebuild(group, wanted)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// shortfall says why there was not enough. It is damage only if the holders that
// did not answer could not have made up for it.
func (f *fetching) shortfall(failures peers.Failures) error {
	holders := f.Version.Holders
	need, whole := 0, len(f.replies)-len(f.short)
	if f.sharing != nil {
		need = f.Version.Threshold
	}
	if f.Count > 0 {
		need = max(need, f.Version.M)
	}
	lost := ""
	if len(f.short) > 0 {
		lost = fmt.Sprintf(", with data missing or damaged on %s", peers.List(f.short))
	}
	if f.enough(func(seat int) bool { return failures[holders[seat]] != nil && f.exists(seat) }) {
		return failures.Err(fmt.Sprintf("%d of the %d seats needed answered%s", whole, need, lost))
	}
	return errkind.Damaged.Errorf("fewer than the %d seats needed are left%s; store the object again from another copy", need, lost)
}

// exists reports whether a seat's holder could ever answer again.
func (s Source) exists(seat int) bool {
	return s.Peers.Map().MayAnswer(s.Version.Holders[seat])
}
