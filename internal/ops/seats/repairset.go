package seats

import (
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/repair"
)

// A recovery is one run of Kacsmar and Stinson's repair protocol, at the holder.
type recovery struct {
	Source
	sharing *repair.Sharing
	seat    int

	mu       sync.Mutex
	got      map[repair.Point][]byte
	senders  map[int]bool
	lacks    map[int][]repair.Point // by seat: what it answered that it has not
	failures peers.Failures
}

// Subshares gets some subshares of a seat, by their places in its block, from a
// smallest available repair set, and turns to another set whenever a member
// fails. Nothing is reconstructed, and nothing outside the block is asked for.
// It returns them with room for a checksum, and the seats that sent them.
func (s Source) Subshares(ctx context.Context, seat int, places []uint32) ([][]byte, []int, error) {
	r := &recovery{
		Source: s, sharing: s.Version.Sharing(), seat: seat,
		got: map[repair.Point][]byte{}, senders: map[int]bool{}, lacks: map[int][]repair.Point{},
	}
	var points []repair.Point
	for _, place := range places {
		points = append(points, r.sharing.Block(seat)[place])
	}
	for left, retried := slices.Clone(points), false; len(left) > 0; {
		set := r.choose(left)
		if set == nil && !retried && len(r.failures) > 0 {
			// One lost request does not show that a member is down.
			retried, r.failures = true, nil
			continue
		}
		if ctx.Err() != nil {
			return nil, nil, context.Cause(ctx)
		}
		if set == nil {
			return nil, nil, r.shortfall(left)
		}
		var members sync.WaitGroup
		for member, its := range set {
			members.Go(func() { r.ask(ctx, member, its) })
		}
		members.Wait()
		left = slices.DeleteFunc(left, func(point repair.Point) bool { return r.got[point] != nil })
	}

	subshares := make([][]byte, len(points))
	for i, point := range points {
		subshares[i] = r.got[point]
	}
	return subshares, slices.Sorted(maps.Keys(r.senders)), nil
}

// choose returns whom to ask next for which points, or nil.
func (r *recovery) choose(points []repair.Point) map[int][]repair.Point {
	holders := r.Version.Holders
	able := func(points ...repair.Point) func(int) bool {
		return func(seat int) bool {
			return holders[seat] != r.Skip && r.failures[holders[seat]] == nil && !r.lacksAny(seat, points)
		}
	}
	likely := func(seat int) bool {
		return able(points...)(seat) && !slices.Contains(r.Avoid, seat) && !r.Peers.Suspected(holders[seat])
	}
	// In a move, the seat's present holder has all of it.
	if likely(r.seat) {
		return map[int][]repair.Point{r.seat: points}
	}
	for _, available := range []func(int) bool{likely, able(points...)} {
		if set, ok := r.sharing.RepairSet(r.seat, points, available); ok {
			return set
		}
	}
	// Seats that are damaged themselves may still have a point each.
	set := map[int][]repair.Point{}
	for _, point := range points {
		member := r.holderOf(point, able(point))
		if member < 0 {
			return nil
		}
		set[member] = append(set[member], point)
	}
	return set
}

func (r *recovery) lacksAny(seat int, points []repair.Point) bool {
	return slices.ContainsFunc(r.lacks[seat], func(point repair.Point) bool { return slices.Contains(points, point) })
}

func (r *recovery) holderOf(point repair.Point, available func(seat int) bool) int {
	for seat := range r.Version.Holders {
		if slices.Contains(r.sharing.Block(seat), point) && available(seat) {
			return seat
		}
	}
	return -1
}

func (r *recovery) ask(ctx context.Context, member int, points []repair.Point) {
	spans := make([]format.Span, len(points))
	for i, point := range points {
		place := slices.Index(r.sharing.Block(member), point)
		spans[i] = format.Span{Holding: r.Version.Subshares(member).Holding, First: uint32(place), Count: 1}
	}
	holder := r.Version.Holders[member]
	reply, err := r.Spans(ctx, holder, spans, int64(len(spans))*subshareBytes(r.Version))

	r.mu.Lock()
	defer r.mu.Unlock()
	if err != nil {
		// A member that refuses has seen a later record, and the caller will too.
		r.failures.Add(holder, errkind.Unavailable.Wrap(err))
		return
	}
	for i, point := range points {
		if reply.Chunks[i] == nil {
			r.lacks[member] = append(r.lacks[member], point)
		} else {
			r.got[point], r.senders[member] = format.Payload(reply.Chunks[i]), true
		}
	}
}

// shortfall tells a repair set that is down from one that no longer exists.
func (r *recovery) shortfall(points []repair.Point) error {
	for _, point := range points {
		mayHave := func(seat int) bool {
			return r.Version.Holders[seat] != r.Skip && r.exists(seat) && !slices.Contains(r.lacks[seat], point)
		}
		if r.holderOf(point, mayHave) < 0 {
			return errkind.Damaged.Errorf("no repair set is left, as no other seat has subshare %d", point)
		}
	}
	return r.failures.Err("no repair set is up")
}
