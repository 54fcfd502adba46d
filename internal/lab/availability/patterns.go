package availability

import (
	"cmp"
	"iter"
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"

	"github.com/strew/strew/internal/base/prob"
)

// MaxWidth is the most nodes that a pattern spans.
const MaxWidth = 64

// A Set has a bit for each node. A pattern is the set of those that are down.
type Set uint64

// SetOf returns the set of these nodes.
func SetOf(nodes ...int) (s Set) {
	for _, node := range nodes {
		s |= 1 << node
	}
	return s
}

// First returns the set of nodes 0 to n − 1.
func First(n int) Set { return 1<<n - 1 }

// Has reports whether the node is a member.
func (s Set) Has(node int) bool { return s>>node&1 == 1 }

// Len returns the number of members.
func (s Set) Len() int { return bits.OnesCount64(uint64(s)) }

// All yields the members in order.
func (s Set) All() iter.Seq[int] {
	return func(yield func(int) bool) {
		for rest := s; rest != 0 && yield(bits.TrailingZeros64(uint64(rest))); {
			rest &= rest - 1
		}
	}
}

// grayRank is the place of a set in the reflected Gray code.
func (s Set) grayRank() Set {
	for shift := 1; shift < MaxWidth; shift *= 2 {
		s ^= s >> shift
	}
	return s
}

// choose returns the number of patterns with k of n nodes down. It is exact
// wherever that many could be tried.
func choose(n, k int) float64 { return math.Round(math.Exp(prob.LogChoose(n, k))) }

// Patterns returns all 2^width patterns if the budget, which exceeds width,
// allows. Otherwise it draws that many distinct ones, uniformly for each number
// of failures. They come in Gray-code order, so that few nodes change at a time,
// and just one in a full walk.
func Patterns(width, budget int, random *rand.Rand) (patterns []Set) {
	for failures, count := range allot(width, budget) {
		if float64(2*count) < choose(width, failures) {
			patterns = append(patterns, draw(width, failures, count, random)...)
			continue
		}
		all := withFailures(width, failures)
		random.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
		patterns = append(patterns, all[:count]...)
	}
	slices.SortFunc(patterns, func(a, b Set) int { return cmp.Compare(a.grayRank(), b.grayRank()) })
	return patterns
}

// allot shares out the budget by number of failures. Half goes to all numbers
// alike, so that rare outages are seen. The rest goes to the fewest failures
// first: they weigh the most, and once tried in full they leave no doubt.
func allot(width, budget int) []int {
	counts, even := make([]int, width+1), max(budget/(2*(width+1)), 1)
	for _, most := range []int{even, budget} {
		for k := range counts {
			more := min(int(min(choose(width, k), float64(most)))-counts[k], budget)
			counts[k], budget = counts[k]+more, budget-more
		}
	}
	return counts
}

func draw(width, failures, count int, random *rand.Rand) (patterns []Set) {
	for seen := map[Set]bool{}; len(patterns) < count; {
		if pattern := SetOf(random.Perm(width)[:failures]...); !seen[pattern] {
			seen[pattern], patterns = true, append(patterns, pattern)
		}
	}
	return patterns
}

func withFailures(width, failures int) (all []Set) {
	var extend func(s Set, from, left int)
	extend = func(s Set, from, left int) {
		if left == 0 {
			all = append(all, s)
			return
		}
		for node := from; node+left <= width; node++ {
			extend(s|SetOf(node), node+1, left-1)
		}
	}
	extend(0, 0, failures)
	return all
}
