package heal

import (
	"context"
	"slices"
	"sync"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// An inventory is what the holders have of one version.
type inventory struct {
	v    *format.Version
	down []bool                   // by seat: its holder did not answer
	gaps []map[format.Holding]gap // by seat: its holdings that are not whole
}

// A gap is what one holding lacks: everything, or the chunks listed, or, if
// there is no list, some that are not known.
type gap struct {
	all    bool
	chunks []uint32
}

// inventoryOf goes by the holders' counts of their chunks, which do not say which
// ones are missing.
func inventoryOf(page *records.MergedPage, row records.Row, v *format.Version) inventory {
	inv := inventory{v: v, down: make([]bool, len(v.Holders)), gaps: make([]map[format.Holding]gap, len(v.Holders))}
	for seat, node := range v.Holders {
		reply := page.Replies[node]
		if reply == nil {
			inv.down[seat] = true
			continue
		}
		held := heldChunks(row.Entries[node])
		for _, span := range v.Seat(seat) {
			if held[span.Holding] < span.Count {
				inv.setGap(span.Holding, gap{all: held[span.Holding] == 0})
			}
		}
		// The seat may be whole on the disk that the node is waiting for.
		if len(inv.gaps[seat]) > 0 && reply.Page.Waiting {
			inv.down[seat] = true
			inv.gaps[seat] = nil
		}
	}
	return inv
}

// heldChunks counts the chunks in each holding of an entry, which may be nil.
func heldChunks(entry *format.Entry) map[format.Holding]uint32 {
	held := map[format.Holding]uint32{}
	if entry != nil {
		for _, h := range entry.Holdings {
			held[h.Holding] = h.Chunks
		}
	}
	return held
}

func (inv inventory) setGap(h format.Holding, g gap) {
	if inv.gaps[h.Seat] == nil {
		inv.gaps[h.Seat] = map[format.Holding]gap{}
	}
	inv.gaps[h.Seat][h] = g
}

// writeOff marks a seat as missing for certain, because its holder will not return.
func (inv inventory) writeOff(seat int) {
	inv.down[seat] = false
	for _, span := range inv.v.Seat(seat) {
		inv.setGap(span.Holding, gap{all: true})
	}
}

const (
	// maxVerifyChunks bounds the chunks that one request has a holder reread.
	maxVerifyChunks = 256
	// verifyTimeouts is how many idle timeouts a holder may stay silent while it rereads
	// them. It is only a generous bound.
	verifyTimeouts = 3
)

// verify replaces the holders' counts by what they find on rereading.
func (inv inventory) verify(ctx context.Context, p *peers.Peers, epoch cluster.Epoch, key format.Key) {
	var holders sync.WaitGroup
	for seat := range inv.v.Holders {
		if !inv.down[seat] {
			holders.Go(func() { inv.verifySeat(ctx, p, epoch, key, seat) })
		}
	}
	holders.Wait()
}

// verifySeat touches only its own seat's elements of inv, so it needs no lock.
func (inv inventory) verifySeat(ctx context.Context, p *peers.Peers, epoch cluster.Epoch, key format.Key, seat int) {
	present := slices.DeleteFunc(inv.v.Seat(seat), func(span format.Span) bool { return inv.gaps[seat][span.Holding].all })
	for _, span := range present {
		delete(inv.gaps[seat], span.Holding)
	}
	for spans := range format.SplitSpans(present, maxVerifyChunks) {
		req := &wire.SpansRequest{Key: key, Spans: spans}
		reply, err := peers.CallWithin(ctx, p, verifyTimeouts*p.Timing.IdleTimeout, inv.v.Holders[seat], wire.Verify, epoch, req)
		if err != nil {
			inv.down[seat] = true
			return
		}
		for _, position := range reply.Bad {
			if h, index, ok := chunkAt(spans, position); ok {
				inv.setGap(h, gap{chunks: append(inv.gaps[seat][h].chunks, index)})
			}
		}
	}
}

// chunkAt returns the chunk at a position among those of the spans.
func chunkAt(spans []format.Span, position uint32) (format.Holding, uint32, bool) {
	for _, span := range spans {
		if position < span.Count {
			return span.Holding, span.First + position, true
		}
		position -= span.Count
	}
	return format.Holding{}, 0, false
}

// An assumption says how to count a holding whose holder is down, or whose missing
// chunks are not known.
type assumption int

const (
	worstCase assumption = iota // it has nothing
	bestCase                    // it lacks only what it is known to lack
)

// lacks returns what a holding lacks: some chunks, or all.
func (inv inventory) lacks(h format.Holding, assume assumption) (chunks []uint32, all bool) {
	g, hasGap := inv.gaps[h.Seat][h]
	unknown := inv.down[h.Seat] || (hasGap && g.chunks == nil)
	return g.chunks, g.all || (unknown && assume == worstCase)
}

// margin returns how many more holders may fail with the version still readable. A read
// takes the secret and every part.
func (inv inventory) margin(assume assumption) int {
	margin := inv.secretMargin(assume)
	for _, part := range inv.v.Parts {
		margin = min(margin, inv.partMargin(part, assume))
	}
	return margin
}

// secretMargin counts the seats with all their subshares, beyond the threshold. With
// fewer, the secret can still be had if enough different subshares are left.
func (inv inventory) secretMargin(assume assumption) int {
	v := inv.v
	sharing := v.Sharing()
	wholeSeats := 0
	points := map[int]bool{}
	for seat := range v.Holders {
		missing, all := inv.lacks(v.Subshares(seat).Holding, assume)
		if all {
			continue
		}
		for i, point := range sharing.Block(seat) {
			if !slices.Contains(missing, uint32(i)) {
				points[int(point)] = true
			}
		}
		if missing == nil {
			wholeSeats++
		}
	}
	margin := wholeSeats - v.Threshold
	if len(points) >= sharing.Sigma() {
		margin = max(margin, 0)
	}
	return margin
}

// partMargin counts the pieces beyond m, at the chunk index that most pieces lack.
func (inv inventory) partMargin(part format.Part, assume assumption) int {
	pieces, worst := 0, 0
	lackedBy := map[uint32]int{} // for each chunk index, how many of those pieces lack it
	for seat := range inv.v.Holders {
		missing, all := inv.lacks(inv.v.Piece(seat, part).Holding, assume)
		if all {
			continue
		}
		pieces++
		for _, index := range missing {
			lackedBy[index]++
			worst = max(worst, lackedBy[index])
		}
	}
	return pieces - worst - inv.v.M
}
