package repair

import (
	"iter"
	"math"
	"math/big"
	"slices"

	"github.com/strew/strew/internal/base/prob"
)

// maxCountSteps bounds the counting of one seat's minimal repair sets, to a few seconds.
const maxCountSteps = 1 << 27

// SetCounts are the numbers of a seat's minimal repair sets.
type SetCounts struct {
	// BySize maps a size to the number of minimal repair sets with so many
	// seats. Sizes that have none are left out.
	BySize map[int]*big.Int
	// Exact is false if counting them all would take more than seconds.
	Exact bool
	// ExactUpTo is set if Exact is false. Counts of larger sets are lower bounds.
	ExactUpTo int
}

// Expected returns E(p), the expected number of available minimal repair sets
// (Theorem 3.12), or a lower bound on it if the counts are not exact.
func (c SetCounts) Expected(p float64) float64 {
	if !prob.Closed(p) {
		return math.NaN()
	}
	largest := 0
	for size := range c.BySize {
		largest = max(largest, size)
	}
	// A count or a power can leave the range of a float64 when their product does not.
	sum, power := new(big.Float).SetPrec(128), big.NewFloat(1).SetPrec(128)
	for size := range largest + 1 {
		if count := c.BySize[size]; count != nil {
			term := new(big.Float).SetInt(count)
			sum.Add(sum, term.Mul(term, power))
		}
		power.Mul(power, big.NewFloat(p))
	}
	expected, _ := sum.Float64()
	return expected
}

// CountRepairSets counts a seat's minimal repair sets. It uses a formula where
// there is one, and otherwise searches for up to a few seconds.
func (d *Design) CountRepairSets(seat int) SetCounts {
	k := len(d.blocks[seat])
	switch {
	case d.spec == Subsets:
		counts := make(tally, d.threshold+1)
		counts[d.threshold].Binomial(int64(d.Seats()-1), int64(d.threshold))
		return counts.exact()
	case d.whole && d.origin.t == 2:
		// Theorem 2.4.
		counts := make(tally, k+1)
		counts[k].Exp(big.NewInt(int64(d.origin.replication(1)-1)), big.NewInt(int64(k)), nil)
		return counts.exact()
	case d.whole && d.origin.t == 3:
		r1, r2 := d.origin.replication(1), d.origin.replication(2)
		return starForests(k, r1-1-(k-1)*(r2-1), r2-1).exact()
	}
	return d.searchRepairSets(seat, maxCountSteps)
}

// A tally holds counts by size. It is the polynomial E(p).
type tally []big.Int

// addProduct adds factor · p^shift · o, as far as t reaches.
func (t tally) addProduct(o tally, shift int, factor *big.Int) {
	var term big.Int
	for size := 0; size < len(o) && size+shift < len(t); size++ {
		t[size+shift].Add(&t[size+shift], term.Mul(&o[size], factor))
	}
}

func (t tally) times(o tally) tally {
	product := make(tally, len(t)+len(o)-1)
	for size := range o {
		product.addProduct(t, size, &o[size])
	}
	return product
}

func (t tally) exact() SetCounts {
	c := SetCounts{BySize: map[int]*big.Int{}, Exact: true}
	for size := range t {
		if t[size].Sign() > 0 {
			c.BySize[size] = &t[size]
		}
	}
	return c
}

// starForests counts the minimal repair sets of a block of k points in a
// 3-design, where each point alone is offered by singles seats and each pair by
// pairs seats. It is Theorem 3.14 and Table 1 for k = 4, and goes beyond the
// paper for larger k. Seen as edges, the pairs of a minimal set form stars, and
// every point outside them comes from a single.
func starForests(k, singles, pairs int) tally {
	forests := make([]tally, k+1) // by number of points
	forests[0] = tally{*big.NewInt(1)}
	for points := 1; points <= k; points++ {
		forests[points] = make(tally, points+1)
		// The last point stands alone, or lies in a star with some edges.
		forests[points].addProduct(forests[points-1], 1, big.NewInt(int64(singles)))
		for edges := 1; edges < points; edges++ {
			ways := new(big.Int).Exp(big.NewInt(int64(pairs)), big.NewInt(int64(edges)), nil)
			ways.Mul(ways, new(big.Int).Binomial(int64(points-1), int64(edges)))
			if edges > 1 {
				ways.Mul(ways, big.NewInt(int64(edges+1))) // choices of a centre
			}
			forests[points].addProduct(forests[points-1-edges], edges, ways)
		}
	}
	return forests[k]
}

// searchRepairSets counts each independent part of the block by itself.
func (l *layout) searchRepairSets(seat, steps int) SetCounts {
	block := l.blocks[seat]
	if l.hasLonePoint(block) {
		return tally{}.exact()
	}
	offers := l.offers(seat, block, nil)
	parts := independentParts(len(block), offers)
	slices.SortStableFunc(parts, func(a, b mask) int { return a.size() - b.size() })
	total, exactUpTo := tally{*big.NewInt(1)}, len(block)
	for i, part := range parts {
		allowance := steps / (len(parts) - i)
		steps -= allowance
		counts, largest := countCovers(part, offersWithin(part, offers), &allowance)
		steps += max(allowance, 0)
		if largest < part.size() {
			// Each other part adds at least one seat.
			exactUpTo = min(exactUpTo, largest+len(parts)-1)
		}
		total = total.times(counts)
	}
	c := total.exact()
	if exactUpTo < len(block) {
		c.Exact, c.ExactUpTo = false, exactUpTo
	}
	return c
}

// countCovers counts minimal covers by size, and returns the size up to which
// the counts are complete. If half the steps do not reach them all, it spends
// the rest on finishing the small sizes, which weigh most in E(p).
func countCovers(wanted mask, offers []offer, steps *int) (counts tally, largest int) {
	count := func(largest int, steps *int) (tally, bool) {
		counts := make(tally, wanted.size()+1)
		var ways, factor big.Int
		complete := minimalCovers(wanted, offers, largest, steps, func(cover []offer) bool {
			ways.SetInt64(1)
			for _, o := range cover {
				if len(o.seats) > 1 {
					ways.Mul(&ways, factor.SetInt64(int64(len(o.seats))))
				}
			}
			counts[len(cover)].Add(&counts[len(cover)], &ways)
			return true
		})
		return counts, complete
	}
	reserve := *steps / 2
	*steps -= reserve
	counts, complete := count(wanted.size(), steps)
	*steps += reserve
	if complete {
		return counts, wanted.size()
	}
	for ; largest < wanted.size(); largest++ {
		small, complete := count(largest+1, steps)
		if found := &small[largest+1]; found.Cmp(&counts[largest+1]) > 0 {
			counts[largest+1].Set(found)
		}
		if !complete {
			break
		}
	}
	return counts, largest
}

// minimalCovers visits each set of at most largest offers that covers the wanted
// points and has no member to spare. It reports whether it reached them all
// before the steps ran out or visit returned false. Every chosen offer must keep
// a point that only it has, so a dead end shows as soon as it is entered.
func minimalCovers(wanted mask, offers []offer, largest int, steps *int, visit func(cover []offer) bool) bool {
	byPoint, widest := make([][]int, 64*len(wanted)), 0
	for i, o := range offers {
		widest = max(widest, o.points.size())
		for x := range o.points.positions() {
			byPoint[x] = append(byPoint[x], i)
		}
	}
	order := slices.Collect(wanted.positions())
	slices.SortStableFunc(order, func(a, b int) int { return len(byPoint[a]) - len(byPoint[b]) })

	// Barring the offers still to be tried for a point makes each cover appear once.
	barred := make([]int, len(offers))
	chosen := make([]offer, 0, largest)
	var extend func(order []int, missing, once mask) bool
	extend = func(order []int, missing, once mask) bool {
		if missing.empty() {
			return visit(chosen)
		}
		if missing.size() > (largest-len(chosen))*widest {
			return true
		}
		for !missing.has(order[0]) {
			order = order[1:]
		}
		for _, i := range byPoint[order[0]] {
			barred[i]++
		}
		for _, i := range byPoint[order[0]] {
			if *steps -= 1 + len(chosen)/4; *steps < 0 {
				return false
			}
			if barred[i]--; barred[i] > 0 {
				continue
			}
			points := offers[i].points
			kept := once.without(points)
			if slices.ContainsFunc(chosen, func(o offer) bool { return o.points.and(kept).empty() }) {
				continue
			}
			chosen = append(chosen, offers[i])
			if !extend(order, missing.without(points), kept.or(points.and(missing))) {
				return false
			}
			chosen = chosen[:len(chosen)-1]
		}
		return true
	}
	return extend(order, wanted, mask{})
}

// MinimalRepairSets yields each minimal repair set of a seat, as ascending
// seats. There can be far too many to wait for; see [Design.CountRepairSets].
func (d *Design) MinimalRepairSets(seat int) iter.Seq[[]int] {
	block := d.blocks[seat]
	if d.spec == Subsets {
		return subsetRepairSets(d.Seats(), d.threshold, seat)
	}
	return func(yield func([]int) bool) {
		var pick func(cover []offer, seats []int) bool
		pick = func(cover []offer, seats []int) bool {
			if len(cover) == 0 {
				return yield(slices.Sorted(slices.Values(seats)))
			}
			return !slices.ContainsFunc(cover[0].seats, func(seat int) bool { return !pick(cover[1:], append(seats, seat)) })
		}
		steps := math.MaxInt
		minimalCovers(firstPositions(len(block)), d.offers(seat, block, nil), len(block), &steps, func(cover []offer) bool { return pick(cover, nil) })
	}
}
