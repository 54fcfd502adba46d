package availability

import (
	"cmp"
	"math/rand/v2"
	"slices"
)

// Patterns returns all patterns if the budget, which exceeds the width, allows.
// Otherwise it draws that many distinct ones, uniformly within each class, and
// favours those that are likely at these odds. They come in Gray-code order, so
// that few nodes change at a time, and just one in a full walk.
func (l *Layout) Patterns(budget int, odds Odds, random *rand.Rand) (patterns []Set) {
	for i, count := range l.allot(budget, odds) {
		c := l.classes[i]
		if float64(2*count) < c.patterns {
			patterns = append(patterns, l.draw(c, count, random)...)
			continue
		}
		all := l.list(c)
		random.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
		patterns = append(patterns, all[:count]...)
	}
	slices.SortFunc(patterns, func(a, b Set) int { return cmp.Compare(a.grayRank(), b.grayRank()) })
	return patterns
}

// allot shares out the budget by class. Half goes to all classes alike, so that
// rare outages are seen, or to the weightiest if there are too many. The rest goes
// to the likeliest patterns first: once tried in full, they leave no doubt.
func (l *Layout) allot(budget int, odds Odds) []int {
	counts := make([]int, len(l.classes))
	give := func(order []int, all, each int) (given int) {
		for _, i := range order {
			more := min(int(min(l.classes[i].patterns, float64(each)))-counts[i], all-given)
			counts[i] += more
			given += more
		}
		return given
	}
	half, even := max(budget/2, l.Width()+1), max(budget/(2*len(l.classes)), 1)
	given := give(l.likeliestFirst(l.weight, odds), min(half, budget), even)
	give(l.likeliestFirst(l.chance, odds), budget-given, budget)
	return counts
}

// likeliestFirst orders the classes by a probability. Without zones the fewest
// failures come first, at any odds.
func (l *Layout) likeliestFirst(probability func(class, Odds) float64, odds Odds) []int {
	order, of := make([]int, len(l.classes)), make([]float64, len(l.classes))
	for i, c := range l.classes {
		order[i], of[i] = i, probability(c, odds)
	}
	if len(l.bySize) > 0 {
		slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(of[b], of[a]) })
	}
	return order
}

// draw returns so many distinct patterns of a class.
func (l *Layout) draw(c class, count int, random *rand.Rand) (patterns []Set) {
	// The parts differ from one draw to the next, but are always of these sizes.
	var table [][]float64
	for seen := map[Set]bool{}; len(patterns) < count; {
		var down Set
		for size, zones := range l.bySize {
			down |= drawFrom(zones, c.whole[size], random)
		}
		parts, left := l.partsBeside(down), c.others
		if table == nil {
			table = ways(parts)
		}
		for i, part := range parts {
			here := part.drawCount(left, table[i+1], random)
			down |= drawFrom(part.nodes.singles(), here, random)
			left -= here
		}
		if !seen[down] {
			seen[down] = true
			patterns = append(patterns, down)
		}
	}
	return patterns
}

// drawCount draws how many of the nodes that are still to fail lie in this part,
// in proportion to the patterns that have that many. The later parts have later[k]
// ways for k nodes to be down.
func (p part) drawCount(left int, later []float64, random *rand.Rand) int {
	count, total := max(left-(len(later)-1), 0), 0.0
	for here := count; here <= min(left, p.most); here++ {
		patterns := choose(p.nodes.Len(), here) * later[left-here]
		total += patterns
		if here > count && random.Float64()*total < patterns {
			count = here
		}
	}
	return count
}

// drawFrom returns the union of k of the sets.
func drawFrom(sets []Set, k int, random *rand.Rand) (drawn Set) {
	for _, i := range random.Perm(len(sets))[:k] {
		drawn |= sets[i]
	}
	return drawn
}

// list returns all the patterns of a class.
func (l *Layout) list(c class) (all []Set) {
	wholes := []Set{0}
	for size, zones := range l.bySize {
		wholes = combine(wholes, unions(zones, c.whole[size]))
	}
	for _, down := range wholes {
		parts := l.partsBeside(down)
		all = append(all, combine([]Set{down}, failuresIn(parts, c.others))...)
	}
	return all
}

// failuresIn returns all the ways for k nodes of the parts to be down.
func failuresIn(parts []part, k int) (all []Set) {
	if len(parts) == 0 {
		return []Set{0}
	}
	room := 0
	for _, later := range parts[1:] {
		room += later.most
	}
	for here := max(k-room, 0); here <= min(k, parts[0].most); here++ {
		all = append(all, combine(unions(parts[0].nodes.singles(), here), failuresIn(parts[1:], k-here))...)
	}
	return all
}

// unions returns the union of every k of the sets.
func unions(sets []Set, k int) (all []Set) {
	var extend func(s Set, from, left int)
	extend = func(s Set, from, left int) {
		if left == 0 {
			all = append(all, s)
			return
		}
		for i := from; i+left <= len(sets); i++ {
			extend(s|sets[i], i+1, left-1)
		}
	}
	extend(0, 0, k)
	return all
}

// combine returns the union of each of the first with each of the second.
func combine(first, second []Set) (all []Set) {
	for _, a := range first {
		for _, b := range second {
			all = append(all, a|b)
		}
	}
	return all
}
