package repair

import "slices"

// These constants decide which blocks a trimmed design has, so they are part
// of the stored format.
const (
	trimWork      = 1 << 23 // points looked at, over all rounds
	minTrimRounds = 2
	maxTrimRounds = 256
	maxShortfall  = 12
)

// maxTrimRound bounds the points looked at in one round.
const maxTrimRound = 1 << 28

// trim picks n blocks that hold the points as evenly as it can, because R(p)
// is ruled by the points with the fewest holders. It starts from the first n.
// In each round, every seat in turn gives up its block and takes the free one
// that is worth most. Ties go to the next block in cyclic order, so the search
// walks on across level ground and needs no randomness.
func trim(blocks [][]int, points, n int) [][]int {
	total := incidences(blocks)
	fair := ceilDiv(n*total, len(blocks)*points)
	holders := make([]int, points)
	worth := make([]int64, points)
	taken := make([]bool, len(blocks))
	move := func(block, change int) {
		taken[block] = change > 0
		for _, x := range blocks[block] {
			holders[x] += change
			// Stored planes have blocks of under 16 points, so one scarcer point outweighs all the rest.
			worth[x] = 1 << (4 * min(max(fair-holders[x], 0), maxShortfall))
		}
	}
	for x := range worth {
		worth[x] = 1 << (4 * min(fair, maxShortfall))
	}
	seats := make([]int, n)
	for seat := range seats {
		seats[seat] = seat
		move(seat, +1)
	}

	rounds := min(max(trimWork/(n*total), minTrimRounds), maxTrimRounds)
	for ; rounds > 0 && slices.Max(holders)-slices.Min(holders) > 1; rounds-- {
		for seat, old := range seats {
			move(old, -1)
			seats[seat] = worthiest(blocks, taken, worth, old)
			move(seats[seat], +1)
		}
	}

	slices.Sort(seats)
	kept := make([][]int, n)
	for seat, block := range seats {
		kept[seat] = blocks[block]
	}
	return kept
}

// worthiest returns the free block of most worth that comes first after the given one.
func worthiest(blocks [][]int, taken []bool, worth []int64, after int) int {
	best, most := after, int64(0)
	i := after
	for range blocks {
		if i++; i == len(blocks) {
			i = 0
		}
		if taken[i] {
			continue
		}
		var sum int64
		for _, x := range blocks[i] {
			sum += worth[x]
		}
		if sum > most {
			best, most = i, sum
		}
	}
	return best
}

func incidences(blocks [][]int) int {
	total := 0
	for _, block := range blocks {
		total += len(block)
	}
	return total
}

func ceilDiv(a, b int) int { return (a + b - 1) / b }
