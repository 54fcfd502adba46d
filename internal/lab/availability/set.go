package availability

import (
	"iter"
	"math/bits"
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

// singles returns a set for each member.
func (s Set) singles() (sets []Set) {
	for node := range s.All() {
		sets = append(sets, SetOf(node))
	}
	return sets
}

// grayRank is the place of a set in the reflected Gray code.
func (s Set) grayRank() Set {
	for shift := 1; shift < MaxWidth; shift *= 2 {
		s ^= s >> shift
	}
	return s
}

func union(sets []Set) (all Set) {
	for _, s := range sets {
		all |= s
	}
	return all
}
