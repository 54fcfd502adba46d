package heal

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/dustin/go-humanize"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/plan"
)

// A spaceDemand sums up the objects that have yet to follow a plan: the space that they
// have now, and the space that they would take.
type spaceDemand struct {
	held     map[cluster.NodeName]int64 // the bytes of their old seats
	newSeats int64                      // the bytes of one new seat of each object
	smallest *format.Version
	largest  *format.Version // among those whose pieces must be written again
}

func (d *spaceDemand) add(v *format.Version, pl plan.Plan) {
	for seat, holder := range v.Holders {
		d.held[holder] += v.SeatBytes(seat)
	}
	d.newSeats += underPlan(v, pl).SeatBytes(0)
	if d.smallest == nil || v.Size < d.smallest.Size {
		d.smallest = v
	}
	if !objects.KeepsParts(v, pl) && (d.largest == nil || v.Size > d.largest.Size) {
		d.largest = v
	}
}

// CheckRoom returns an error if a migration to pl is sure to run out of room: at
// its start, at its end, or at its largest object. A migration that passes this check may
// still have to wait for room. It also returns the work that it has seen.
func CheckRoom(ctx context.Context, p *peers.Peers, b *cluster.Bucket, pl plan.Plan) (MigrationProgress, error) {
	d, work, err := listDemand(ctx, p, b, pl)
	if err != nil {
		// A failed listing refuses nothing, as a new plan may be just what a cluster
		// with nodes down needs.
		return work, context.Cause(ctx)
	}
	return work, d.check(ctx, p, p.Map(), pl)
}

// RequireRoom is [CheckRoom] for a change that no admin has weighed, so a failed listing is an
// error too. It counts the room on the active nodes of m, which may be a map yet to be proposed.
func RequireRoom(ctx context.Context, p *peers.Peers, m *cluster.Map, b *cluster.Bucket, pl plan.Plan) error {
	d, _, err := listDemand(ctx, p, b, pl)
	if err != nil {
		return fmt.Errorf("its objects could not be listed to see whether they have room: %w", err)
	}
	return d.check(ctx, p, m, pl)
}

func listDemand(ctx context.Context, p *peers.Peers, b *cluster.Bucket, pl plan.Plan) (d spaceDemand, work MigrationProgress, err error) {
	d.held = map[cluster.NodeName]int64{}
	if b.Plan.Scheme == plan.Replicate {
		return d, work, nil
	}
	for listed, err := range records.List(ctx, p, b.ID, "", "", 0) {
		if err != nil {
			return d, work, err
		}
		if v := listed.Record.Current; needsMigration(v, pl) {
			d.add(v, pl)
			work.Objects++
			work.Bytes += migrationBytes(v, pl)
		}
	}
	return d, work, nil
}

func (d *spaceDemand) check(ctx context.Context, p *peers.Peers, m *cluster.Map, pl plan.Plan) error {
	if d.smallest == nil {
		return nil
	}
	view := new(pacer).look(ctx, p, p.Map(), "")
	view.claimed = nil // they pass, or are for objects that are counted here
	usable := view.usable(grows(d.smallest, pl), nil)
	rooms := map[cluster.NodeName]room{}
	for _, n := range m.Active() {
		rooms[n.Name] = usable[n.Name]
	}
	if short, lacking := d.shortfall(rooms, pl); short > 0 {
		return fmt.Errorf("the objects would take about %s too much: %w", humanize.IBytes(uint64(short)), errNoRoom(lacking))
	}
	answered := func(n cluster.NodeName) bool { return rooms[n].known }
	isGone := func(n cluster.NodeName) bool { return !m.IsActive(n) }
	_, err := placer{m: m, plan: pl, rooms: rooms, isLive: answered, isGone: isGone}.place(d.smallest)
	if lacking, ok := errors.AsType[noRoomError](err); ok {
		return fmt.Errorf("not even the smallest object could be stored again: %w", errNoRoom(lacking))
	}
	if lacking := d.lackingForLargest(rooms, pl); lacking != nil {
		return fmt.Errorf("an object of %s could not be stored again beside its old seats: %w", humanize.IBytes(uint64(d.largest.Size)), errNoRoom(lacking))
	}
	return nil
}

func errNoRoom(lacking noRoomError) error {
	return errkind.CheckFailed.Errorf("%v beyond what is left to clients; %s", lacking, moreRoomAdvice)
}

// shortfall returns the bytes that would be missing once all old seats have gone, and
// the nodes that would be full. No node can take more than one seat of each object.
func (d *spaceDemand) shortfall(rooms map[cluster.NodeName]room, pl plan.Plan) (short int64, lacking []cluster.NodeName) {
	short = d.newSeats * int64(pl.N)
	for node, r := range rooms {
		takes := d.newSeats
		if after := r.unclaimed + d.held[node]; r.known && after < takes {
			takes = after
			lacking = append(lacking, node)
		}
		short -= takes
	}
	return short, lacking
}

// lackingForLargest returns the nodes that keep the largest object from being
// written even if all other old seats were gone.
func (d *spaceDemand) lackingForLargest(rooms map[cluster.NodeName]room, pl plan.Plan) []cluster.NodeName {
	if d.largest == nil {
		return nil
	}
	freed := map[cluster.NodeName]room{}
	for node, r := range rooms {
		r.unclaimed += d.held[node]
		if seat := slices.Index(d.largest.Holders, node); seat >= 0 {
			r.unclaimed -= d.largest.SeatBytes(seat)
		}
		freed[node] = r
	}
	if full, enough := nodesWithoutRoom(freed, nil, pl.N, underPlan(d.largest, pl).SeatBytes(0)); !enough {
		return full
	}
	return nil
}
