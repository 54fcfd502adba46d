package repair

import "slices"

// maxCoverSteps bounds the search for a smaller repair set, once one is found.
const maxCoverSteps = 1 << 20

// RepairSet returns a smallest set of available seats that hold the given
// points of a seat's block, and the points that each is to send, ascending.
// Each point is sent once, and the seat itself is never a member. Nil points
// stand for the whole block, and a nil available for every seat. It reports
// false if there is no such set, or if a point is not in the block.
//
// The answer depends only on the arguments. In a user's design so tangled that
// a million steps do not settle it, the set is the smallest that was found.
func (s *Sharing) RepairSet(seat int, points []Point, available func(seat int) bool) (map[int][]Point, bool) {
	block := s.design.blocks[seat]
	wanted := block
	if points != nil {
		wanted = make([]int, len(points))
		for i, x := range points {
			wanted[i] = int(x)
			if _, ok := slices.BinarySearch(block, wanted[i]); !ok {
				return nil, false
			}
		}
		slices.Sort(wanted)
		wanted = slices.Compact(wanted)
	}
	missing := firstPositions(len(wanted))
	cover, ok := smallestCover(missing, s.design.offers(seat, wanted, available))
	if !ok {
		return nil, false
	}
	set := make(map[int][]Point, len(cover))
	for _, o := range cover {
		for i := range o.points.and(missing).positions() {
			set[o.seats[0]] = append(set[o.seats[0]], Point(wanted[i]))
		}
		missing = missing.without(o.points)
	}
	return set, true
}

// smallestCover searches by branch and bound, always for the missing point
// that the fewest offers have, and tries the larger offers first.
func smallestCover(wanted mask, offers []offer) (best []offer, found bool) {
	slices.SortStableFunc(offers, func(a, b offer) int { return b.points.size() - a.points.size() })
	byPoint := make([][]offer, wanted.size())
	for _, o := range offers {
		for i := range o.points.positions() {
			byPoint[i] = append(byPoint[i], o)
		}
	}
	steps := maxCoverSteps
	var extend func(chosen []offer, missing mask)
	extend = func(chosen []offer, missing mask) {
		if missing.empty() {
			best, found = slices.Clone(chosen), true
			return
		}
		scarcest := -1
		for i := range missing.positions() {
			if scarcest < 0 || len(byPoint[i]) < len(byPoint[scarcest]) {
				scarcest = i
			}
		}
		for _, o := range byPoint[scarcest] {
			steps--
			if found && (steps < 0 || len(chosen)+ceilDiv(missing.size(), offers[0].points.size()) >= len(best)) {
				return
			}
			extend(append(chosen, o), missing.without(o.points))
		}
	}
	extend(nil, wanted)
	return best, found
}
