package heal

import (
	"maps"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
)

// predictRepair says how a seat would be repaired or moved, going by the finding alone.
func predictRepair(f *Finding, v *format.Version, to format.Placement) (RepairedSeat, error) {
	hasFault := func(seat int, matches func(SeatFault) bool) bool {
		return slices.ContainsFunc(f.Seats, func(s SeatFault) bool { return s.Version == v && s.Seat == seat && matches(s) })
	}
	isWhole := func(seat int) bool {
		return !hasFault(seat, func(SeatFault) bool { return true })
	}
	hasSubsharesNow := func(seat int) bool {
		return !hasFault(seat, func(s SeatFault) bool { return s.Down || s.Subshares })
	}
	mayHaveSubsharesLater := func(seat int) bool {
		return !hasFault(seat, func(s SeatFault) bool { return s.Subshares || !f.Map.MayAnswer(s.Holder()) })
	}

	repaired := RepairedSeat{Name: f.Key.Name, Seat: to.Seat, Node: to.Node}
	if holder := v.Holders[to.Seat]; holder != to.Node {
		repaired.From = holder
		if isWhole(to.Seat) { // it is simply copied
			repaired.RepairSet = []cluster.NodeName{holder}
			return repaired, nil
		}
	}
	if f.MarginOf(v) < 0 {
		return repaired, errTooFewHolders
	}
	if hasSubsharesNow(to.Seat) {
		return repaired, nil // only its piece is damaged
	}
	set, ok := v.Sharing().RepairSet(to.Seat, nil, hasSubsharesNow)
	if !ok {
		if _, later := v.Sharing().RepairSet(to.Seat, nil, mayHaveSubsharesLater); later {
			return repaired, errkind.Unavailable.Errorf("no repair set is up; see strew status")
		}
		return repaired, errkind.Damaged.Errorf("no repair set is left")
	}
	for _, member := range slices.Sorted(maps.Keys(set)) {
		repaired.RepairSet = append(repaired.RepairSet, v.Holders[member])
	}
	return repaired, nil
}
