package repair

import (
	"iter"
	"maps"
	"math/bits"
	"slices"
)

// A mask is a set of positions in a list of at most 256 points.
type mask [4]uint64

func firstPositions(count int) mask {
	var m mask
	for i := range count {
		m = m.with(i)
	}
	return m
}

func (m mask) with(i int) mask {
	m[i/64] |= 1 << (i % 64)
	return m
}

func (m mask) has(i int) bool  { return m[i/64]>>(i%64)&1 != 0 }
func (m mask) empty() bool     { return m == mask{} }
func (m mask) or(o mask) mask  { return mask{m[0] | o[0], m[1] | o[1], m[2] | o[2], m[3] | o[3]} }
func (m mask) and(o mask) mask { return mask{m[0] & o[0], m[1] & o[1], m[2] & o[2], m[3] & o[3]} }
func (m mask) without(o mask) mask {
	return mask{m[0] &^ o[0], m[1] &^ o[1], m[2] &^ o[2], m[3] &^ o[3]}
}

func (m mask) size() int {
	return bits.OnesCount64(m[0]) + bits.OnesCount64(m[1]) + bits.OnesCount64(m[2]) + bits.OnesCount64(m[3])
}

// positions yields the members in ascending order.
func (m mask) positions() iter.Seq[int] {
	return func(yield func(int) bool) {
		for i, word := range m {
			for ; word != 0; word &= word - 1 {
				if !yield(64*i + bits.TrailingZeros64(word)) {
					return
				}
			}
		}
	}
}

// An offer is a part of the wanted points, and the seats that hold just that
// part. A repair cannot tell those seats apart, which keeps every search small.
type offer struct {
	points mask
	seats  []int // ascending
}

// offers groups the other seats by which of the wanted points they hold, in
// the order of each group's first seat. A nil available accepts every seat.
func (l *layout) offers(seat int, wanted []int, available func(seat int) bool) []offer {
	held := map[int]mask{}
	for i, x := range wanted {
		for _, other := range l.holders[x] {
			held[other] = held[other].with(i)
		}
	}
	delete(held, seat)
	var offers []offer
	index := map[mask]int{}
	for _, other := range slices.Sorted(maps.Keys(held)) {
		if available != nil && !available(other) {
			continue
		}
		i, ok := index[held[other]]
		if !ok {
			i, index[held[other]] = len(offers), len(offers)
			offers = append(offers, offer{points: held[other]})
		}
		offers[i].seats = append(offers[i].seats, other)
	}
	return offers
}

// Cutsets returns, for each point of the seat's block, the other seats that
// hold it (Lemma 3.7). The seat can be repaired unless all of one cutset are
// down (Lemma 3.9). Outside the paper's designs, one may contain another.
func (d *Design) Cutsets(seat int) [][]int {
	cutsets := make([][]int, len(d.blocks[seat]))
	for i, x := range d.blocks[seat] {
		cutsets[i] = slices.DeleteFunc(slices.Clone(d.holders[x]), func(other int) bool { return other == seat })
	}
	return cutsets
}

// independentParts splits the first count positions into the smallest parts
// that no offer straddles. The parts share no seat, so they fail independently.
func independentParts(count int, offers []offer) []mask {
	var parts []mask
	for left := firstPositions(count); !left.empty(); {
		var part mask
		for i := range left.positions() {
			part = part.with(i)
			break
		}
		for before := (mask{}); before != part; {
			before = part
			for _, o := range offers {
				if !o.points.and(part).empty() {
					part = part.or(o.points)
				}
			}
		}
		parts, left = append(parts, part), left.without(part)
	}
	return parts
}

// offersWithin returns the offers for one independent part, those for its
// first point first.
func offersWithin(part mask, offers []offer) []offer {
	var within []offer
	var done mask
	for i := range part.positions() {
		for _, o := range offers {
			if o.points.has(i) && o.points.and(done).empty() {
				within = append(within, o)
			}
		}
		done = done.with(i)
	}
	return within
}

// stillOffered returns, for each i, the points of offers[i:].
func stillOffered(offers []offer) []mask {
	offered := make([]mask, len(offers)+1)
	for i, o := range slices.Backward(offers) {
		offered[i] = offered[i+1].or(o.points)
	}
	return offered
}
