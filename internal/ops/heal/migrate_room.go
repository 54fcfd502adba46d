package heal

import (
	"context"
	"fmt"
	"slices"

	"github.com/dustin/go-humanize"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/plan"
)

// A spaceDemand is the space that the objects which do not follow a plan have, and would take.
type spaceDemand struct {
	held              map[cluster.NodeName]int64
	seats             int64 // one new seat of each
	smallest, largest *format.Version
}

func (d *spaceDemand) add(v *format.Version, pl plan.Plan) {
	for seat, holder := range v.Holders {
		d.held[holder] += v.SeatBytes(seat)
	}
	d.seats += underPlan(v, pl).SeatBytes(0)
	if d.smallest == nil || v.Size < d.smallest.Size {
		d.smallest = v
	}
	if !extends(v, pl) && (d.largest == nil || v.Size > d.largest.Size) {
		d.largest = v
	}
}

// CheckRoom returns an error if a migration to pl is sure to run out of room: at
// its start, at its end, or at its largest object. One that passes still paces itself.
func CheckRoom(ctx context.Context, p *peers.Peers, b *cluster.Bucket, pl plan.Plan) error {
	d := spaceDemand{held: map[cluster.NodeName]int64{}}
	if b.Plan.Scheme == plan.Replicate {
		return nil
	}
	for listed, err := range records.List(ctx, p, b.ID, "", "", 0) {
		if err != nil {
			return context.Cause(ctx) // a new plan may be just what a cluster with nodes down needs
		}
		if v := listed.Record.Current; migrates(v, pl) {
			d.add(v, pl)
		}
	}
	if d.smallest == nil {
		return nil
	}

	m, pace := p.Map(), newPacer(p, pl)
	rooms := pace.rooms(ctx, m)
	if short, lacking := d.shortfall(rooms, pl); short > 0 {
		return fmt.Errorf("the objects would take about %s too much: %w", humanize.IBytes(uint64(short)), errNoRoom(lacking))
	}
	if _, lacking := pace.place(m, rooms, d.smallest); lacking != nil {
		return fmt.Errorf("not even the smallest object could be stored again: %w", errNoRoom(lacking))
	}
	if lacking := d.lackingForLargest(rooms, pl); lacking != nil {
		return fmt.Errorf("an object of %s could not be stored again beside its old seats: %w", humanize.IBytes(uint64(d.largest.Size)), errNoRoom(lacking))
	}
	return nil
}

// shortfall returns the bytes that would be missing once all old seats have gone.
// No node can take more than one seat of each object.
func (d *spaceDemand) shortfall(rooms map[cluster.NodeName]room, pl plan.Plan) (short int64, lacking []cluster.NodeName) {
	short = d.seats * int64(pl.N)
	for node, r := range rooms {
		takes := d.seats
		if after := r.unclaimed + d.held[node]; r.known && after < takes {
			takes, lacking = after, append(lacking, node)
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
	best := map[cluster.NodeName]room{}
	for node, r := range rooms {
		r.unclaimed += d.held[node]
		if seat := slices.Index(d.largest.Holders, node); seat >= 0 {
			r.unclaimed -= d.largest.SeatBytes(seat)
		}
		best[node] = r
	}
	if full, enough := lackRoom(best, nil, pl.N, underPlan(d.largest, pl).SeatBytes(0)); !enough {
		return full
	}
	return nil
}
