package repair

import (
	"iter"

	"gonum.org/v1/gonum/stat/combin"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/prob"
)

// subsetPoints returns C(n, τ − 1), or false if that is more than limit.
func subsetPoints(n, threshold, limit int) (int, bool) {
	points := 1
	for i := range min(threshold-1, n-threshold+1) {
		if points = points * (n - i) / (i + 1); points > limit {
			return 0, false
		}
	}
	return points, true
}

// subsetDesign builds the design whose points are the sets of τ − 1 seats, in
// lexicographic order. Those seats lack that point and every other seat holds
// it, so conditions (1) and (2) hold when σ is the number of points.
func subsetDesign(n, threshold int) (*Design, error) {
	if n > maxSeats {
		return nil, errkind.Invalid.Errorf("subsets cannot have %d seats; use at most %d", n, maxSeats)
	}
	points, ok := subsetPoints(n, threshold, maxPoints)
	if !ok {
		return nil, errkind.Invalid.Errorf("subsets with %d seats and threshold %d is past the limit of %d points; use fewer seats or another design", n, threshold, maxPoints)
	}
	blocks := make([][]int, n)
	for x, lacking := range combin.Combinations(n, threshold-1) {
		for seat := range blocks {
			if len(lacking) > 0 && lacking[0] == seat {
				lacking = lacking[1:]
			} else {
				blocks[seat] = append(blocks[seat], x)
			}
		}
	}
	return &Design{layout: newLayout(Subsets, blocks, points), threshold: threshold, sigma: points}, nil
}

// subsetReliability returns R(p) for the subset design: any τ − 1 of the other
// seats lack a point of the block and any τ hold them all.
func subsetReliability(n, threshold int, p float64) Reliability {
	return Reliability{prob.AtLeast(threshold, n-1, p), prob.Fewer(threshold, n-1, p), true}.settled()
}

// subsetRepairSets yields every set of τ of the other seats.
func subsetRepairSets(n, threshold, seat int) iter.Seq[[]int] {
	return func(yield func([]int) bool) {
		if threshold == n {
			return
		}
		for sets := combin.NewCombinationGenerator(n-1, threshold); sets.Next(); {
			set := sets.Combination(nil)
			for i := range set {
				if set[i] >= seat {
					set[i]++
				}
			}
			if !yield(set) {
				return
			}
		}
	}
}
