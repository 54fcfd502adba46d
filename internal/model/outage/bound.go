package outage

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"slices"
)

// maxNames bounds the names in all the sets of Down, and again in those of Joint. A history is written and
// sent whole, and this keeps it to some tens of kilobytes. A dozen nodes take years to fill it.
const maxNames = 2048

// shrink makes a full history fit. The observed time and each node's own figures stay exact.
//
// In Down, the two sets with the least time become one. It has the time of both, and is either of them with
// a chance in proportion to its time. So every sum over the sets stays right on average, and long outages
// stay as they were. Joint drops the rarest set, and of those the oldest, which only loses evidence.
func (h *History) shrink() {
	random := rand.New(rand.NewPCG(uint64(h.Observed), 0)) // the same samples give the same history
	for namesIn(h.Down) > maxNames && len(h.Down) > 1 {
		sets := slices.SortedFunc(maps.Keys(h.Down), func(a, b Set) int {
			return cmp.Or(cmp.Compare(h.Down[a], h.Down[b]), cmp.Compare(a, b))
		})
		kept, dropped := sets[0], sets[1]
		both := h.Down[kept] + h.Down[dropped]
		if random.Float64()*float64(both) < float64(h.Down[dropped]) {
			kept, dropped = dropped, kept
		}
		h.Down[kept] = both
		delete(h.Down, dropped)
	}
	for namesIn(h.Joint) > maxNames {
		rarest := slices.MinFunc(slices.Collect(maps.Keys(h.Joint)), func(a, b Set) int {
			x, y := h.Joint[a], h.Joint[b]
			return cmp.Or(cmp.Compare(x.Times, y.Times), cmp.Compare(x.Last, y.Last), cmp.Compare(a, b))
		})
		delete(h.Joint, rarest)
	}
}

func namesIn[V any](table map[Set]V) (names int) {
	for set := range table {
		names += set.size()
	}
	return names
}
