package prob

// maxShare keeps a place in the order for a node that is owed a seat of everything.
const maxShare = 1 - 1e-9

// Shares returns, as a function of its capacity, a node's probability of holding
// one of n seats: in proportion to the capacity, but always below 1. A capacity
// of 0 counts as the mean of the others. The cluster ranks nodes by these
// shares, and the planner predicts that ranking from them.
func Shares(capacities []int64, n int) func(capacity int64) float64 {
	var sum, stated float64
	for _, capacity := range capacities {
		if capacity > 0 {
			sum += float64(capacity)
			stated++
		}
	}
	weight := func(capacity int64) float64 {
		if capacity > 0 {
			return float64(capacity)
		}
		return max(sum, 1) / max(stated, 1)
	}
	// Each round gives the nodes that were over 1 a whole seat, and shares out the rest.
	scale := 0.0
	for range capacities {
		seats, rest := float64(n), 0.0
		for _, capacity := range capacities {
			if w := weight(capacity); w*scale >= 1 {
				seats--
			} else {
				rest += w
			}
		}
		if rest == 0 || seats/rest <= scale {
			break
		}
		scale = seats / rest
	}
	return func(capacity int64) float64 { return min(weight(capacity)*scale, maxShare) }
}
