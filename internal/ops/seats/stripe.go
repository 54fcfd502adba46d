package seats

import (
	"iter"

	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/peers"
)

// The most that is fetched at a time over a fast link. With readAhead, they bound
// the memory of a read.
const (
	maxStripeBytes  = 8 << 20
	maxStripeGroups = 16
)

// A Stripe is some consecutive groups of one part, of which the pieces From to
// To − 1 are wanted.
type Stripe struct {
	Part         format.Part
	First, Count uint32
	From, To     int
}

func (s Stripe) wants(seat int) bool { return s.From <= seat && seat < s.To }

// StripeGroups returns how many groups to fetch at a time over a fast link.
func StripeGroups(v *format.Version) uint32 {
	fit := maxStripeBytes / (v.M * v.ChunkBytes)
	return uint32(min(max(fit, 1), maxStripeGroups))
}

// stripeGroups is StripeGroups for the link as it has been measured.
func (s Source) stripeGroups() uint32 {
	v := s.Version
	fit := s.Peers.TransferBytes(peers.Fetching) / int64(v.M*v.ChunkBytes)
	return uint32(min(max(fit, 1), int64(StripeGroups(v))))
}

// A partRange is the bytes of a part's plaintext from start up to, but not including, end.
type partRange struct{ start, end int64 }

// chunks returns the first and the last chunk that the range touches.
func (r partRange) chunks(layout format.Layout) (first, last int64) {
	return r.start / int64(layout.ChunkBytes), max(r.end-1, 0) / int64(layout.ChunkBytes)
}

// stripes yields the stripes that cover a range of a version, each with all that is
// wanted of its part. An empty object has one, so that reading it proves that it is
// there. It calls maxGroups for each stripe, as that follows the speed of the link.
func stripes(v *format.Version, from, to int64, maxGroups func() uint32) iter.Seq2[Stripe, partRange] {
	return func(yield func(Stripe, partRange) bool) {
		partStart := int64(0)
		for _, part := range v.Parts {
			wanted := partRange{start: max(from-partStart, 0), end: min(to-partStart, part.Size)}
			partStart += part.Size
			if wanted.start >= wanted.end && v.Size > 0 {
				continue
			}
			for stripe := range partStripes(v, part, wanted, maxGroups) {
				if !yield(stripe, wanted) {
					return
				}
			}
		}
	}
}

// partStripes yields the stripes that cover a range of one part. The groups of a
// stripe all want the same pieces, so a first or last group of which only some
// pieces are wanted is a stripe of its own.
func partStripes(v *format.Version, part format.Part, wanted partRange, maxGroups func() uint32) iter.Seq[Stripe] {
	layout := v.Layout(part)
	firstChunk, lastChunk := wanted.chunks(layout)
	firstGroup, startByte, _ := layout.Extent(firstChunk)
	lastGroup, _, endByte := layout.Extent(lastChunk)
	wantedPieces := func(group uint32) (from, to int) {
		from, to = 0, v.M
		if group == firstGroup {
			from = startByte / layout.PieceBytes(group)
		}
		if group == lastGroup {
			to = (endByte-1)/layout.PieceBytes(group) + 1
		}
		return from, to
	}

	return func(yield func(Stripe) bool) {
		for group := firstGroup; group <= lastGroup; {
			stripe := Stripe{Part: part, First: group, Count: 1}
			stripe.From, stripe.To = wantedPieces(group)
			limit := maxGroups()
			for stripe.Count < limit && group+stripe.Count <= lastGroup {
				from, to := wantedPieces(group + stripe.Count)
				if from != stripe.From || to != stripe.To {
					break
				}
				stripe.Count++
			}
			if !yield(stripe) {
				return
			}
			group += stripe.Count
		}
	}
}
