package repair

import (
	"cmp"
	"math"
	"math/big"
	"slices"

	"github.com/strew/strew/internal/base/prob"
)

// maxReliabilitySteps bounds the exact computation behind one answer, to about a second.
const maxReliabilitySteps = 1 << 23

// Reliability is the chance that a seat has an available repair set when each
// other seat is available with probability p.
type Reliability struct {
	// Probability is R(p).
	Probability float64
	// Failure is 1 − R(p), computed directly so that it keeps its digits near 0.
	Failure float64
	// Exact is false for a design too tangled to work through. Probability is
	// then a lower bound on R(p), and Failure an upper bound.
	Exact bool
}

// settled takes the larger of the two figures from the smaller, which has more digits.
func (r Reliability) settled() Reliability {
	if r.Failure < r.Probability {
		r.Probability = 1 - r.Failure
	} else {
		r.Failure = 1 - r.Probability
	}
	return r
}

// and returns the reliability of needing both of two independent things.
func (r Reliability) and(o Reliability) Reliability {
	return Reliability{r.Probability * o.Probability, r.Failure + r.Probability*o.Failure, r.Exact && o.Exact}.settled()
}

// worseThan compares whichever figure has more digits, and is false for a tie.
func (r Reliability) worseThan(o Reliability) bool {
	if r.Failure < r.Probability {
		return prob.Less(o.Failure, r.Failure)
	}
	return prob.Less(r.Probability, o.Probability)
}

// anyUp returns the chance that at least one of count seats is available.
func anyUp(count int, p float64) Reliability {
	logDown := float64(count) * math.Log1p(-p)
	if p > 0.5 {
		logDown = float64(count) * math.Log(prob.Complement(p))
	}
	return Reliability{-math.Expm1(logDown), math.Exp(logDown), true}
}

// Reliability returns a seat's R(p). The figures are NaN unless 0 ≤ p ≤ 1.
func (d *Design) Reliability(seat int, p float64) Reliability {
	steps := maxReliabilitySteps
	return d.reliability(seat, p, &steps)
}

func (d *Design) reliability(seat int, p float64, steps *int) Reliability {
	block := d.blocks[seat]
	switch {
	case !prob.Closed(p):
		return Reliability{Probability: math.NaN(), Failure: math.NaN()}
	case p == 0 || d.hasLonePoint(block):
		return Reliability{Failure: 1, Exact: true}
	case p == 1:
		return Reliability{Probability: 1, Exact: true}
	case d.spec == Subsets:
		return subsetReliability(d.Seats(), d.threshold, p)
	case d.origin.t == 2:
		return d.disjointReliability(seat, p)
	case d.whole:
		return d.origin.reliability(p)
	}
	r := Reliability{Probability: 1, Exact: true}
	offers := d.offers(seat, block, nil)
	for _, part := range independentParts(len(block), offers) {
		covered, ok := coverProbability(part, offersWithin(part, offers), p, steps)
		if !ok {
			r = d.disjointReliability(seat, p)
			r.Exact = false
			return r
		}
		r = r.and(covered)
	}
	return r
}

// WorstSeat returns a seat with the least R(p), and that R(p).
func (d *Design) WorstSeat(p float64) (int, Reliability) {
	if d.whole || d.spec == Subsets || !prob.Open(p) {
		// The seats are all alike here, unless one is beyond repair at any p.
		seat := max(slices.IndexFunc(d.blocks, d.hasLonePoint), 0)
		return seat, d.Reliability(seat, p)
	}
	seats, bounds := make([]int, d.Seats()), make([]Reliability, d.Seats())
	for seat := range seats {
		seats[seat], bounds[seat] = seat, d.disjointReliability(seat, p)
	}
	slices.SortStableFunc(seats, func(a, b int) int {
		return cmp.Or(cmp.Compare(bounds[b].Failure, bounds[a].Failure), cmp.Compare(bounds[a].Probability, bounds[b].Probability))
	})
	steps := maxReliabilitySteps
	worstSeat, worst := seats[0], d.reliability(seats[0], p, &steps)
	for _, seat := range seats[1:] {
		if !bounds[seat].worseThan(worst) {
			break
		}
		if r := d.reliability(seat, p, &steps); r.worseThan(worst) {
			worstSeat, worst = seat, r
		}
	}
	return worstSeat, worst
}

// hasLonePoint reports whether a block has a point that no other block holds.
func (l *layout) hasLonePoint(block []int) bool {
	return slices.ContainsFunc(block, func(x int) bool { return len(l.holders[x]) < 2 })
}

// disjointReliability is Theorem 2.3, with cutsets of any size. It is exact if
// the cutsets are disjoint, and otherwise a lower bound by Harris's inequality.
func (l *layout) disjointReliability(seat int, p float64) Reliability {
	r := Reliability{Probability: 1, Exact: true}
	for _, x := range l.blocks[seat] {
		r = r.and(anyUp(len(l.holders[x])-1, p))
	}
	return r
}

// reliability is Theorem 3.11, of which Theorem 3.10 is the case k = 4. The
// last term's sign is (−1)^k; the paper prints the opposite.
func (s steiner) reliability(p float64) Reliability {
	// The terms reach 2^k and R(p) can be as small as p^k, so the alternating
	// sum needs that many bits on top of those that are to be right.
	_, exponent := math.Frexp(p)
	precision := uint(128 + s.k*(2-exponent))
	number := func(x float64) *big.Float { return new(big.Float).SetPrec(precision).SetFloat64(x) }
	q := number(prob.Complement(p))
	if p < 0.5 {
		q.Sub(number(1), number(p))
	}

	failure := number(0)
	for i := 1; i <= s.k; i++ {
		term := number(0).SetInt(new(big.Int).Binomial(int64(s.k), int64(i)))
		square := number(0).Set(q)
		for e := s.cutsetUnion(i); e > 0; e >>= 1 {
			if e&1 != 0 {
				term.Mul(term, square)
			}
			square.Mul(square, square)
		}
		if i%2 == 0 {
			term.Neg(term)
		}
		failure.Add(failure, term)
	}
	r := Reliability{Exact: true}
	r.Failure, _ = failure.Float64()
	r.Probability, _ = number(0).Sub(number(1), failure).Float64()
	return r
}

// cutsetUnion returns e_i of Theorem 3.11, the number of seats in any i cutsets.
func (s steiner) cutsetUnion(i int) int {
	size, signedBinomial := 0, -1
	for j := 1; j <= min(i, s.t-1); j++ {
		signedBinomial = -signedBinomial * (i - j + 1) / j
		size += signedBinomial * (s.replication(j) - 1)
	}
	return size
}

// coverProbability returns the chance that the available offers cover the
// wanted points. It takes one offer at a time and tracks the chance of each set
// of points still missing. Every term is positive, so nothing cancels.
func coverProbability(wanted mask, offers []offer, p float64, steps *int) (Reliability, bool) {
	type state struct {
		missing mask
		chance  float64
	}
	r := Reliability{Exact: true}
	offered := stillOffered(offers)
	states, index := []state{{wanted, 1}}, map[mask]int{}
	var next []state
	for i, o := range offers {
		if *steps -= len(states); *steps < 0 {
			return r, false
		}
		reach := func(missing mask, chance float64) {
			if missing.empty() {
				r.Probability += chance
			} else if !missing.without(offered[i+1]).empty() {
				r.Failure += chance
			} else if j, ok := index[missing]; ok {
				next[j].chance += chance
			} else {
				index[missing], next = len(next), append(next, state{missing, chance})
			}
		}
		up := anyUp(len(o.seats), p)
		for _, s := range states {
			reach(s.missing.without(o.points), s.chance*up.Probability)
			reach(s.missing, s.chance*up.Failure)
		}
		states, next = next, states[:0]
		clear(index)
	}
	return r.settled(), true
}
