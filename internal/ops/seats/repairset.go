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

// A repairSet says which seats to ask for which points.
type repairSet map[int][]repair.Point

// A subshareRepair is one run of Kacsmar and Stinson's repair protocol, at the
// holder of the seat that is being repaired.
type subshareRepair struct {
	Source
	sharing *repair.Sharing
	seat    int

	mu       sync.Mutex // guards the fields below while a repair set is being asked
	got      map[repair.Point][]byte
	senders  map[int]bool
	lacks    map[int][]repair.Point // by seat: the points that it replied without
	failures peers.Failures
}

// Subshares gets some subshares of a seat, by their places in its block. It asks a
// smallest available repair set, and turns to another set whenever a member
// fails. Nothing is reconstructed, and nothing outside the block is asked for.
//
// It returns them with room for a checksum, and the seats that sent them.
func (s Source) Subshares(ctx context.Context, seat int, places []uint32) ([][]byte, []int, error) {
	r := &subshareRepair{
		Source: s, sharing: s.Version.Sharing(), seat: seat,
		got: map[repair.Point][]byte{}, senders: map[int]bool{}, lacks: map[int][]repair.Point{},
	}
	var points []repair.Point
	for _, place := range places {
		points = append(points, r.sharing.Block(seat)[place])
	}
	if err := r.fetch(ctx, points); err != nil {
		return nil, nil, err
	}

	subshares := make([][]byte, len(points))
	for i, point := range points {
		subshares[i] = r.got[point]
	}
	return subshares, slices.Sorted(maps.Keys(r.senders)), nil
}

// fetch asks one repair set after another until it has all the points.
func (r *subshareRepair) fetch(ctx context.Context, points []repair.Point) error {
	missing := slices.Clone(points)
	retried := false
	for len(missing) > 0 {
		set := r.choose(missing)
		if set == nil && !retried && len(r.failures) > 0 {
			// One lost request does not show that a member is down, so each gets another.
			retried = true
			r.failures = nil
			continue
		}
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if set == nil {
			return r.shortfall(missing)
		}

		var asking sync.WaitGroup
		for member, memberPoints := range set {
			asking.Go(func() { r.ask(ctx, member, memberPoints) })
		}
		asking.Wait()
		missing = slices.DeleteFunc(missing, func(point repair.Point) bool { return r.got[point] != nil })
	}
	return nil
}

// choose returns the best repair set for the points, or nil if there is none.
func (r *subshareRepair) choose(points []repair.Point) repairSet {
	usable := func(seat int) bool { return r.mayAsk(seat, points...) }
	preferred := func(seat int) bool {
		return usable(seat) && !slices.Contains(r.Avoid, seat) && !r.Peers.Suspected(r.Version.Holders[seat])
	}
	// In a move, the seat's present holder has all of it.
	if preferred(r.seat) {
		return repairSet{r.seat: points}
	}
	if set, ok := r.sharing.RepairSet(r.seat, points, preferred); ok {
		return set
	}
	if set, ok := r.sharing.RepairSet(r.seat, points, usable); ok {
		return set
	}

	// Seats that lack some of the points may still have the others.
	set := repairSet{}
	for _, point := range points {
		member, ok := r.seatWith(point, func(seat int) bool { return r.mayAsk(seat, point) })
		if !ok {
			return nil
		}
		set[member] = append(set[member], point)
	}
	return set
}

// mayAsk reports whether nothing so far rules a seat out for these points.
func (r *subshareRepair) mayAsk(seat int, points ...repair.Point) bool {
	holder := r.Version.Holders[seat]
	if holder == r.Skip || r.failures[holder] != nil {
		return false
	}
	return !slices.ContainsFunc(r.lacks[seat], func(lacked repair.Point) bool { return slices.Contains(points, lacked) })
}

// seatWith returns the first available seat whose block has the point.
func (r *subshareRepair) seatWith(point repair.Point, available func(seat int) bool) (int, bool) {
	for seat := range r.Version.Holders {
		if slices.Contains(r.sharing.Block(seat), point) && available(seat) {
			return seat, true
		}
	}
	return 0, false
}

// ask fetches some points from one member of a repair set, and notes the result.
func (r *subshareRepair) ask(ctx context.Context, member int, points []repair.Point) {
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
		// A member that denies the request has seen a later record, as the caller
		// will too. So even that counts as Unavailable, which is worth a retry.
		r.failures.Add(holder, errkind.Unavailable.Wrap(err))
		return
	}
	for i, point := range points {
		if reply.Chunks[i] == nil {
			r.lacks[member] = append(r.lacks[member], point)
			continue
		}
		r.got[point] = format.Payload(reply.Chunks[i])
		r.senders[member] = true
	}
}

// shortfall tells a repair set that is down from one that no longer exists.
func (r *subshareRepair) shortfall(points []repair.Point) error {
	for _, point := range points {
		mayHave := func(seat int) bool {
			return r.Version.Holders[seat] != r.Skip && r.mayAnswer(seat) && !slices.Contains(r.lacks[seat], point)
		}
		if _, ok := r.seatWith(point, mayHave); !ok {
			return errkind.Damaged.Errorf("no repair set is left, as no other seat has subshare %d", point)
		}
	}
	return r.failures.Err("no repair set is up")
}
