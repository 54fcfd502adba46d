package seats

import (
	"context"
	"fmt"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// RequireHeld returns an error unless the holders say now that they have τ whole
// seats of the key, and m of each part. The seats need not be the same for all.
//
// It takes one request to each holder that is asked, for its counts of chunks. No data is
// read, so damage that a holder has yet to notice does not show.
func RequireHeld(ctx context.Context, p *peers.Peers, key format.Key, v *format.Version) error {
	c := seatCount{v: v, wanted: v.Seat(0), seats: make([]countedSeat, len(v.Holders))}
	enough, failures := peers.HedgedRequest[wire.ScanReply]{
		Nodes: v.Holders,
		Class: peers.Bulk,
		Ask: func(ctx context.Context, seat int) (*wire.ScanReply, error) {
			return askHoldings(ctx, p, v.Holders[seat], key)
		},
		Take:   func(seat int, reply *wire.ScanReply) { c.take(seat, key.Name, reply.Page) },
		Enough: c.enough,
	}.Run(ctx, p)
	switch {
	case enough:
		return nil
	case ctx.Err() != nil:
		return context.Cause(ctx)
	}
	return c.shortfall(p.Map(), failures)
}

// askHoldings returns a page that begins with what a node holds under a name, if it holds anything.
func askHoldings(ctx context.Context, p *peers.Peers, node cluster.NodeName, key format.Key) (*wire.ScanReply, error) {
	query := &format.Query{Bucket: key.Bucket, Prefix: []byte(key.Name), Limit: 1, Holdings: cluster.AllPartitions()}
	for {
		epoch := p.Map().Epoch
		reply, err := peers.Call(ctx, p, node, wire.Scan, epoch, query)
		if mapChanged := p.Map().Epoch != epoch; err == nil || !mapChanged {
			return reply, err
		}
	}
}

// errWaitingForDisk is a refusal, so that [peers.Failures] does not call the node down.
var errWaitingForDisk = &wire.Problem{Kind: errkind.Unavailable, Text: "waiting for a missing disk"}

// A seatCount is what the holders have said of one version.
type seatCount struct {
	v *format.Version
	// wanted has the subshares, and then a piece of each part. All seats have as many chunks of each.
	wanted []format.Span
	seats  []countedSeat
}

type countedSeat struct {
	chunks  []uint32 // for each of wanted; nil until the holder has answered
	waiting bool     // what the holder lacks may be on a disk that is missing
}

func (c *seatCount) take(seat int, name format.Name, page format.Page) {
	held := map[format.Holding]uint32{}
	if len(page.Entries) > 0 && page.Entries[0].Name == name {
		for _, h := range page.Entries[0].Holdings {
			held[h.Holding] = h.Chunks
		}
	}
	chunks := make([]uint32, len(c.wanted))
	for i, span := range c.v.Seat(seat) {
		chunks[i] = min(held[span.Holding], span.Count)
	}
	c.seats[seat] = countedSeat{chunks: chunks, waiting: page.Waiting}
}

// whole counts the seats that have all of wanted[i], or are hoped to.
func (c *seatCount) whole(i int, hoped func(seat int) bool) (seats int) {
	for seat, s := range c.seats {
		if hoped(seat) || s.chunks != nil && s.chunks[i] == c.wanted[i].Count {
			seats++
		}
	}
	return seats
}

// needed returns how many seats a read of wanted[i] takes.
func (c *seatCount) needed(i int) int {
	if c.wanted[i].Holding.Kind == format.Subshares {
		return c.v.Threshold
	}
	return c.v.M
}

func (c *seatCount) enough(hoped func(seat int) bool) bool {
	for i := range c.wanted {
		if c.whole(i, hoped) < c.needed(i) {
			return false
		}
	}
	return true
}

// lost reports whether too few chunks of wanted[i] are left for a read, even if every
// holder and disk that may return does so with a whole seat.
func (c *seatCount) lost(i int, m *cluster.Map) bool {
	inSeat := int64(c.wanted[i].Count)
	var left int64
	for seat, s := range c.seats {
		switch {
		case s.chunks != nil && !s.waiting:
			left += int64(s.chunks[i])
		case m.MayAnswer(c.v.Holders[seat]):
			left += inSeat
		}
	}
	return left < int64(c.needed(i))*inSeat
}

// shortfall returns the error for what is lost, or else for what lacks the most seats.
func (c *seatCount) shortfall(m *cluster.Map, failures peers.Failures) error {
	scarcest := 0
	for i := range c.wanted {
		if c.lost(i, m) {
			return errkind.Damaged.Errorf("%s, and the rest are lost", c.describe(i))
		}
		if c.needed(i)-c.whole(i, noSeat) > c.needed(scarcest)-c.whole(scarcest, noSeat) {
			scarcest = i
		}
	}
	for seat, s := range c.seats {
		if s.waiting {
			failures.Add(c.v.Holders[seat], errWaitingForDisk)
		}
	}
	return failures.Err(c.describe(scarcest))
}

func noSeat(int) bool { return false }

func (c *seatCount) describe(i int) string {
	what := "the key"
	if i > 0 {
		what = fmt.Sprintf("part %d of %d", i, len(c.v.Parts))
	}
	return fmt.Sprintf("the holders have %d of the %d seats needed for %s", c.whole(i, noSeat), c.needed(i), what)
}
