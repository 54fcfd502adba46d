package heal

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
)

// assess turns one row of a survey's page into a finding. It judges the record's
// replicas, then each version's seats, and last what the record does not name.
func (s Survey) assess(ctx context.Context, p *peers.Peers, page *records.MergedPage, row records.Row) *Finding {
	f := &Finding{Key: format.Key{Bucket: s.Bucket, Name: row.Name}}
	f.Snapshot, f.Err = page.Resolve(ctx, p, row)
	if f.Err != nil {
		f.Margin = -1
		f.Lost = errors.Is(f.Err, errkind.Damaged)
		return f
	}
	f.assessReplicas(page, row)
	recordMargin := f.Margin
	for _, v := range f.Record.Versions() {
		inv := inventoryOf(page, row, v)
		if s.Deep {
			inv.verify(ctx, p, page.Map.Epoch, f.Key)
		}
		for _, in := range v.Incoming {
			f.noteLacking(row.Entries[in.Node], v, in)
		}
		health := f.assessSeats(inv)
		health.margin = min(health.margin, recordMargin)
		f.setHealth(v, health)
	}
	for _, fault := range f.Seats {
		f.noteLacking(row.Entries[fault.Holder()], fault.Version, format.Placement{Seat: fault.Seat, Node: fault.Holder()})
	}
	f.assessStrays(row)
	f.idle = leastIdle(row)
	return f
}

func leastIdle(row records.Row) time.Duration {
	idle := time.Duration(math.MaxInt64)
	for _, entry := range row.Entries {
		for _, held := range entry.Holdings {
			idle = min(idle, held.Idle)
		}
	}
	return idle
}

func (f *Finding) setHealth(v *format.Version, health versionHealth) {
	if !f.IsUpload(v) {
		f.Margin, f.Lost = health.margin, health.lost
		return
	}
	if f.uploads == nil {
		f.uploads = map[format.ID]versionHealth{}
	}
	f.uploads[v.ID] = health
}

// assessReplicas compares the replicas' states, and sets Margin to the record's own.
// While a partition changes nodes its old group is the one that counts, as the new one
// is still being filled.
func (f *Finding) assessReplicas(page *records.MergedPage, row records.Row) {
	group, states := page.States(row)
	quorums := group.Config[len(group.Config)-1]
	partition := row.Name.Partition()
	var latest register.State
	for _, i := range quorums.Members {
		if states[i] != nil {
			latest = register.Merge(latest, *states[i])
		}
	}
	for _, i := range quorums.Members {
		node, state := group.Nodes[i], states[i]
		switch {
		case !page.Answers(node, partition):
			f.Silent = append(f.Silent, node)
			continue
		case state == nil:
			f.Corrupt = append(f.Corrupt, node)
			continue
		}
		floor := page.Replies[node].Page.Floors[partition]
		// A replica that has dropped the tombstone is ahead of the others, and not behind.
		droppedTombstone := state.Empty() && latest.Vacant() && latest.Chosen && latest.Ceiling().Less(floor)
		if !latest.Empty() && !droppedTombstone && !isUpToDate(*state, latest) {
			f.Behind = append(f.Behind, node)
		}
		f.replicaStates = append(f.replicaStates, register.Reply{State: *state, Floor: floor})
	}
	changingNodes := len(group.Config) > 1
	if len(f.replicaStates) < len(group.Nodes) || changingNodes {
		f.replicaStates = nil
	}
	f.Margin = len(quorums.Members) - len(f.Silent) - len(f.Corrupt) - quorums.R
}

// assessSeats notes a version's faults, and judges it by its seats alone. It changes inv.
func (f *Finding) assessSeats(inv inventory) versionHealth {
	v := inv.v
	if len(v.Holders) == 0 { // the value is in the record
		return versionHealth{margin: math.MaxInt}
	}
	allWhole := true
	for seat := range v.Holders {
		if inv.down[seat] || len(inv.gaps[seat]) > 0 {
			_, lacksSubshares := inv.gaps[seat][v.Subshares(seat).Holding]
			f.Seats = append(f.Seats, SeatFault{Version: v, Seat: seat, Down: inv.down[seat], Subshares: lacksSubshares})
			allWhole = false
		}
	}
	if allWhole {
		return versionHealth{margin: len(v.Holders) - v.Need()}
	}
	margin := inv.margin(worstCase)

	// The version is lost if it could not be read even with every holder back that may return.
	for seat, holder := range v.Holders {
		if !f.Map.MayAnswer(holder) {
			inv.writeOff(seat)
		}
	}
	return versionHealth{margin: margin, lost: inv.margin(bestCase) < 0}
}

// noteLacking measures what a node lacks of a seat that it may have begun.
func (f *Finding) noteLacking(entry *format.Entry, v *format.Version, to format.Placement) {
	held := heldChunks(entry)
	var bytes int64
	for i, span := range v.Seat(to.Seat) {
		if missing := span.Count - min(held[span.Holding], span.Count); missing > 0 {
			bytes += v.HoldingBytes(to.Seat, i) / int64(span.Count) * int64(missing)
		}
	}
	if f.lacking == nil {
		f.lacking = map[seatOn]int64{}
	}
	f.lacking[seatOn{v.ID, to.Node}] = bytes
}

// assessStrays lists the holdings that the record does not name. It leaves out what
// former holders have of an upload that cannot be read, which may be all that is left of it.
func (f *Finding) assessStrays(row records.Row) {
	needed := map[format.ID]bool{}
	for _, v := range f.Record.Pending {
		if f.MarginOf(v) < 0 && len(v.Holders) > 0 {
			for _, span := range v.Seat(0) {
				needed[span.Holding.ID] = true
			}
		}
	}
	versionNaming := f.Record.Index()
	for node, entry := range row.Entries {
		for _, held := range entry.Holdings {
			if !needed[held.Holding.ID] && versionNaming(node, held.Holding) == nil {
				f.strays = append(f.strays, stray{node, held})
			}
		}
	}
}
