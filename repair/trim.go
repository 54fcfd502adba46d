package repair

import "slices"

// These constants decide which blocks a trimmed design has, so they are part
// of the stored format. Work is counted in points looked at.
const (
	levelWork      = 1 << 22
	minLevelRounds = 2
	maxLevelRounds = 64
	maxShortfall   = 12
	fillWork       = 1 << 21
)

// maxTrimRound bounds the work of one round of levelling.
const maxTrimRound = 1 << 28

// A selection is some of a design's blocks, on the way to n of them.
type selection struct {
	from    *layout
	n       int
	total   int // the sum of all the design's block sizes
	seats   []int
	taken   []bool // by block
	holders []int  // by point
}

func newSelection(from *layout, n int) *selection {
	return &selection{from: from, n: n, total: incidences(from.blocks), taken: make([]bool, len(from.blocks)), holders: make([]int, len(from.holders))}
}

// trim picks n blocks that hold the points as evenly as it can, because R(p) is
// ruled by the points with the fewest holders. It levels two starts: the first
// n blocks, which suit the planes, and none. That is quick and gets close; the
// exact fits that it misses are left to backtracking.
func (l *layout) trim(n int) [][]int {
	s := newSelection(l, n)
	for block := range n {
		s.add(block)
	}
	s.level()
	if !s.even() {
		greedy := newSelection(l, n)
		greedy.level()
		if slices.Compare(slices.Sorted(slices.Values(greedy.holders)), slices.Sorted(slices.Values(s.holders))) > 0 {
			s = greedy
		}
	}
	for each := n * s.total / (len(l.blocks) * len(l.holders)); each > slices.Min(s.holders); each-- {
		if filled := newSelection(l, n); filled.fill(each) {
			filled.level()
			s = filled
		}
	}
	slices.Sort(s.seats)
	kept := make([][]int, n)
	for seat, block := range s.seats {
		kept[seat] = l.blocks[block]
	}
	return kept
}

func (s *selection) mark(block, change int) {
	s.taken[block] = change > 0
	for _, x := range s.from.blocks[block] {
		s.holders[x] += change
	}
}

func (s *selection) add(block int) {
	s.seats = append(s.seats, block)
	s.mark(block, +1)
}

func (s *selection) even() bool { return slices.Max(s.holders)-slices.Min(s.holders) <= 1 }

// level gives each empty seat the worthiest free block. Then, in each round,
// every seat in turn gives up its block and takes the worthiest, unless that
// would leave the scarcest point with fewer holders.
func (s *selection) level() {
	for len(s.seats) < s.n {
		s.add(s.worthiest(len(s.taken) - 1))
	}
	rounds := min(max(levelWork/(s.n*s.total), minLevelRounds), maxLevelRounds)
	for ; rounds > 0 && !s.even(); rounds-- {
		for seat, old := range s.seats {
			scarcest := slices.Min(s.holders)
			s.mark(old, -1)
			s.seats[seat] = s.worthiest(old)
			if s.mark(s.seats[seat], +1); slices.Min(s.holders) < scarcest {
				s.mark(s.seats[seat], -1)
				s.seats[seat] = old
				s.mark(old, +1)
			}
		}
	}
}

// worthiest returns the free block whose points are most in want of a holder.
// Ties go to the next after the given block in cyclic order, so that levelling
// walks on across flat ground.
func (s *selection) worthiest(after int) int {
	fair := ceilDiv(s.n*s.total, len(s.taken)*len(s.holders))
	// Shortfalls count from here, so that the scarcest points always stand out.
	level := min(fair, slices.Min(s.holders)+maxShortfall)
	worth := make([]int64, len(s.holders))
	for x, holders := range s.holders {
		// The catalogue's stored blocks have under 16 points, so one scarcer point outweighs the rest.
		worth[x] = 1 << (4 * max(level-holders, 0))
	}
	best, most := after, int64(0)
	block := after
	for range s.taken {
		if block++; block == len(s.taken) {
			block = 0
		}
		var sum int64
		for _, x := range s.from.blocks[block] {
			sum += worth[x]
		}
		if sum > most && !s.taken[block] {
			best, most = block, sum
		}
	}
	return best
}

// fill searches depth first for at most n blocks that give every point at least
// each holders. It reports false if there are none or its work runs out.
func (s *selection) fill(each int) bool {
	_, largest := s.from.blockSizes()
	visits := fillWork / s.total
	var extend func(open []int, short int) bool
	extend = func(open []int, short int) bool {
		if short == 0 {
			return true
		}
		if visits--; visits < 0 {
			return false
		}
		// A block stays open only if the seats after it could still make up the rest.
		least := max(short-(s.n-len(s.seats)-1)*largest, 1)
		open = slices.DeleteFunc(slices.Clone(open), func(block int) bool { return s.gain(block, each) < least })
		x := s.tightest(open, each)
		for {
			i := slices.IndexFunc(open, func(block int) bool { return slices.Contains(s.from.blocks[block], x) })
			if i < 0 || visits < 0 {
				return false
			}
			block, gain := open[i], s.gain(open[i], each)
			open = slices.Delete(open, i, i+1)
			s.add(block)
			if extend(open, short-gain) {
				return true
			}
			s.mark(block, -1)
			s.seats = s.seats[:len(s.seats)-1]
		}
	}
	all := make([]int, len(s.taken))
	for block := range all {
		all[block] = block
	}
	return extend(all, each*len(s.holders))
}

// gain counts the block's points that have fewer than each holders.
func (s *selection) gain(block, each int) int {
	gain := 0
	for _, x := range s.from.blocks[block] {
		if s.holders[x] < each {
			gain++
		}
	}
	return gain
}

// tightest returns, of the points with fewer than each holders, the first with
// the fewest holders and open blocks together; −1 if those are too few.
func (s *selection) tightest(open []int, each int) int {
	reach := slices.Clone(s.holders)
	for _, block := range open {
		for _, x := range s.from.blocks[block] {
			reach[x]++
		}
	}
	tightest := -1
	for x, holders := range s.holders {
		if reach[x] < each {
			return -1
		}
		if holders < each && (tightest < 0 || reach[x] < reach[tightest]) {
			tightest = x
		}
	}
	return tightest
}

func incidences(blocks [][]int) int {
	total := 0
	for _, block := range blocks {
		total += len(block)
	}
	return total
}

func ceilDiv(a, b int) int { return (a + b - 1) / b }
