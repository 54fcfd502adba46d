package plan

import "slices"

// A layout is the number of nodes in each zone. It answers the questions about
// the worst case, which depend on neither probabilities nor capacities.
type layout []int

func (l layout) nodes() (count int) {
	for _, size := range l {
		count += size
	}
	return count
}

// A spread is how a number of drawn nodes falls over the zones: some whole
// rounds, and then one extra node from each of some of the open zones, those
// with a node left.
type spread struct{ rounds, extras, open int }

func (l layout) spread(drawn int) spread {
	for s := (spread{extras: drawn}); ; s.rounds++ {
		s.open = 0
		for _, size := range l {
			if size > s.rounds {
				s.open++
			}
		}
		if s.extras < s.open || s.open == 0 {
			return s
		}
		s.extras -= s.open
	}
}

// fullest returns how many of the drawn nodes each zone has, the most first.
// Whichever zones take the extras, the list is the same.
func (l layout) fullest(drawn int) []int {
	s := l.spread(drawn)
	counts := make([]int, len(l))
	for i, size := range l {
		counts[i] = min(size, s.rounds)
		if size > s.rounds && s.extras > 0 {
			counts[i]++
			s.extras--
		}
	}
	slices.Sort(counts)
	slices.Reverse(counts)
	return counts
}

// toHold returns the fewest zones, and at least 1, that can have k of the drawn nodes.
func (l layout) toHold(k, drawn int) int {
	for i, count := range l.fullest(drawn) {
		if k -= count; k <= 0 {
			return i + 1
		}
	}
	return len(l)
}

// survivedBy returns how many zones may fail with k of the drawn nodes left; k ≥ 1.
func (l layout) survivedBy(k, drawn int) int { return l.toHold(drawn-k+1, drawn) - 1 }

// seatsLeft returns how many of the drawn nodes are outside the zone that has the most.
func (l layout) seatsLeft(drawn int) int {
	s := l.spread(drawn)
	return drawn - min(slices.Max(l), s.rounds+min(s.extras, 1))
}

// nodesLeft returns how many nodes are outside the largest zone.
func (l layout) nodesLeft() int { return l.nodes() - slices.Max(l) }

// fallback returns m′, or 0. A store that finds a zone down has seatsLeft seats
// at worst, and m′ leaves one of them to spare. It is never below τ, since a
// read takes that many seats anyway.
func (l layout) fallback(pl Plan) int {
	if pl.Scheme != Disperse || len(l) == 0 {
		return 0
	}
	seatsLeft := l.seatsLeft(pl.N)
	m := max(seatsLeft-1, pl.Threshold)
	if seatsLeft > pl.Need() || l.nodesLeft() <= pl.Threshold || m >= pl.M || m > pl.N-2 {
		return 0
	}
	return m
}

// ack returns the fewest live nodes that a store takes.
func (l layout) ack(pl Plan) int {
	if m := l.fallback(pl); m != 0 {
		return m + 1
	}
	return pl.Ack()
}

// survives is for a plan whose stores take ack live nodes.
func (l layout) survives(pl Plan, ack int) Survival {
	s := Survival{
		ReadNodes:  pl.ReadsSurvive(),
		WriteNodes: min(pl.Replicas-pl.WriteQuorum(), l.nodes()-ack),
		ReadZones:  l.survivedBy(pl.ReadQuorum, pl.Replicas),
		WriteZones: l.survivedBy(pl.WriteQuorum(), pl.Replicas),
	}
	if pl.Scheme != Replicate {
		s.ReadZones = min(s.ReadZones, l.survivedBy(pl.Need(), pl.N))
		s.WriteZones = min(s.WriteZones, l.survivedBy(ack, l.nodes()))
	}
	return s
}
