package repair

import (
	"fmt"
	"math/bits"
	"slices"

	"github.com/dustin/go-humanize/english"

	"github.com/strew/strew/internal/base/errkind"
)

// maxUnionSteps bounds the search that establishes one threshold. It is enough
// for every design of up to 22 blocks. Lowering it could orphan stored objects.
const maxUnionSteps = 1 << 23

// A Support is a threshold τ and a σ that satisfy conditions (1) and (2).
type Support struct{ Threshold, Sigma int }

// Thresholds lists the thresholds that the design's blocks support, ascending.
// It is incomplete if the search for a higher one grew too long.
func (d *Design) Thresholds() (supported []Support, complete bool) {
	if d.spec == Subsets {
		return []Support{{d.threshold, d.sigma}}, true
	}
	return d.thresholds()
}

func (l *layout) thresholds() (supported []Support, complete bool) {
	u, steps := newUnions(l), 4*maxUnionSteps
	for threshold := 1; threshold <= len(l.blocks); threshold++ {
		if steps < 0 {
			return supported, false
		}
		sigma, ok := l.origin.provenSigma(threshold)
		if !ok {
			lean, rich := u.extremes(threshold)
			steps -= maxUnionSteps - u.steps
			if rich.points == len(l.holders) {
				break // no more blocks can hold more than these do
			}
			if rich.points < lean.points && u.steps < 0 {
				return supported, false
			}
			sigma, ok = lean.points, rich.points < lean.points
		}
		if ok {
			supported = append(supported, Support{threshold, sigma})
		}
	}
	return supported, true
}

// provenSigma returns the σ of Theorem 3.3, if the theorem applies. Theorems
// 3.1 and 3.2 and Corollary 3.4 are cases of it. Trimming keeps it true.
func (s steiner) provenSigma(threshold int) (sigma int, ok bool) {
	shared := threshold * (threshold - 1) / 2 * (s.t - 1)
	return threshold*s.k - shared, s.t > 0 && s.k > shared
}

// establish returns a σ that meets the premises of Theorem 1.1: the one of
// Theorem 3.3, or else the fewest points that any τ blocks hold.
func (l *layout) establish(threshold int) (sigma int, err error) {
	if sigma, ok := l.origin.provenSigma(threshold); ok {
		return sigma, nil
	}
	u := newUnions(l)
	lean, rich := u.extremes(threshold)
	if rich.points >= lean.points {
		return 0, errkind.Invalid.Errorf("%s cannot have threshold %d: condition (1) needs σ ≤ %d because of %s, and condition (2) needs σ > %d because of %s; use another threshold or design",
			l.spec.describe(), threshold, lean.points, l.nameBlocks(lean.seats), rich.points, l.nameBlocks(rich.seats))
	}
	if u.steps < 0 {
		return 0, errkind.Invalid.Errorf("%s has too many sets of blocks to check for threshold %d; use a lower threshold or fewer seats", l.spec.describe(), threshold)
	}
	return lean.points, nil
}

// nameBlocks writes "blocks 0 {0,1,2} and 3 {0,3,6}", without the points if there are many.
func (l *layout) nameBlocks(seats []int) string {
	const maxNamedPoints = 40
	_, largest := l.blockSizes()
	var names []string
	for _, seat := range slices.Sorted(slices.Values(seats)) {
		name := fmt.Sprint(seat)
		if len(seats)*largest <= maxNamedPoints {
			name += " {" + joinInts(l.blocks[seat], ",") + "}"
		}
		names = append(names, name)
	}
	return english.PluralWord(len(names), "block", "") + " " + english.WordSeries(names, "and")
}

// A union is some seats and the number of points that they hold between them.
type union struct {
	seats  []int
	points int
}

// unions searches sets of blocks by branch and bound.
type unions struct {
	blocks               []bitset
	sparse, dense        *chain // first guesses
	smallest, largest    int    // block sizes
	minShared, maxShared int    // bounds on the points that two blocks share
	steps                int    // left; negative once a search was cut short
}

func newUnions(l *layout) *unions {
	u := &unions{blocks: make([]bitset, len(l.blocks)), sparse: newChain(l, -1), dense: newChain(l, +1)}
	u.smallest, u.largest = l.blockSizes()
	for seat, block := range l.blocks {
		u.blocks[seat] = make(bitset, ceilDiv(len(l.holders), 64))
		for _, x := range block {
			u.blocks[seat][x/64] |= 1 << (x % 64)
		}
	}
	if s := l.origin; s.t > 0 {
		u.maxShared = s.t - 1
		if s.t == 2 && s.replication(0) == s.v {
			u.minShared = 1 // any two lines of a projective plane meet
		}
		return u
	}
	u.minShared = u.smallest
	scratch := slices.Clone(u.blocks[0])
	for i, a := range u.blocks {
		for j, b := range u.blocks[:i] {
			shared := len(l.blocks[i]) + len(l.blocks[j]) - scratch.join(a, b)
			u.minShared, u.maxShared = min(u.minShared, shared), max(u.maxShared, shared)
		}
	}
	return u
}

// extremes returns τ blocks with few points and τ − 1 with many. If rich has as
// many as lean, they refute the threshold. If not, and steps are left, no τ
// blocks have fewer points than lean and no τ − 1 have as many.
func (u *unions) extremes(threshold int) (lean, rich union) {
	u.steps = maxUnionSteps
	lean, rich = u.sparse.first(threshold), u.dense.first(threshold-1)

	// mustAdd[i] is the fewest new points that the blocks after the first i bring.
	mustAdd := make([]int, threshold+1)
	for i := threshold - 1; i >= 0; i-- {
		mustAdd[i] = mustAdd[i+1] + max(u.smallest-i*u.maxShared, 0)
	}
	u.search(threshold, &lean, func(chosen, points int) bool {
		return rich.points < lean.points && points+mustAdd[chosen] < lean.points
	})
	u.search(threshold-1, &rich, func(chosen, points int) bool {
		if chosen == 0 {
			return threshold > 1 && rich.points < lean.points
		}
		return rich.points < lean.points && points+(threshold-1-chosen)*(u.largest-u.minShared) >= lean.points
	})
	return lean, rich
}

// A chain picks blocks greedily: each adds the most points (sign +1) or the fewest (−1).
type chain struct {
	layout *layout
	sign   int
	adds   []int // by seat; −1 once picked
	held   []bool
	seats  []int
	points []int // points[i] are held by the first i seats
}

func newChain(l *layout, sign int) *chain {
	c := &chain{layout: l, sign: sign, adds: make([]int, len(l.blocks)), held: make([]bool, len(l.holders)), points: []int{0}}
	for seat, block := range l.blocks {
		c.adds[seat] = len(block)
	}
	return c
}

func (c *chain) first(count int) union {
	for len(c.seats) < count {
		best := -1
		for seat, adds := range c.adds {
			if adds >= 0 && (best < 0 || c.sign*adds > c.sign*c.adds[best]) {
				best = seat
			}
		}
		c.points = append(c.points, c.points[len(c.seats)]+c.adds[best])
		c.seats = append(c.seats, best)
		for _, x := range c.layout.blocks[best] {
			if !c.held[x] {
				c.held[x] = true
				for _, seat := range c.layout.holders[x] {
					c.adds[seat]--
				}
			}
		}
		c.adds[best] = -1
	}
	return union{c.seats[:count], c.points[count]}
}

// search visits the sets of count blocks whose every prefix is promising, and
// stores each in found.
func (u *unions) search(count int, found *union, promising func(chosen, points int) bool) {
	seats := make([]int, count)
	held := make([]bitset, count+1)
	for i := range held {
		held[i] = make(bitset, len(u.blocks[0]))
	}
	var extend func(chosen, points, from int)
	extend = func(chosen, points, from int) {
		if chosen == count {
			if promising(chosen, points) {
				*found = union{slices.Clone(seats), points}
			}
			return
		}
		for seat := from; seat <= len(u.blocks)-(count-chosen) && promising(chosen, points); seat++ {
			if u.steps--; u.steps < 0 {
				return
			}
			seats[chosen] = seat
			extend(chosen+1, held[chosen+1].join(held[chosen], u.blocks[seat]), seat+1)
		}
	}
	extend(0, 0, 0)
}

// A bitset is a set of a design's points.
type bitset []uint64

// join sets s to a ∪ b and returns its size.
func (s bitset) join(a, b bitset) int {
	size := 0
	for i := range s {
		s[i] = a[i] | b[i]
		size += bits.OnesCount64(s[i])
	}
	return size
}
