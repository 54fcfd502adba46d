package plancmd

import (
	"fmt"
	"io"
	"maps"
	"math/big"
	"slices"
	"strconv"
	"strings"

	"github.com/strew/strew/internal/app/plantext"
	"github.com/strew/strew/internal/base/show"
)

// The text is for reading, so it cuts long lists short. The JSON has them whole.
const (
	maxShownRows    = 32
	maxShownNumbers = 24
)

func (a repairAnswer) title() string {
	if plantext.IsOwnDesign(a.Design) {
		return "Your design"
	}
	return "Design " + string(a.Design)
}

func (a repairAnswer) write(w io.Writer) error {
	fmt.Fprintf(w, "%s on %s, each up %s of the time:\n", a.title(), show.Count(a.N, "seat"), show.Percent(a.P))
	switch {
	case !a.chosen:
	case a.Failure > 0.001:
		plantext.Item(w, "Chosen", "No design reaches R(p) = 99.9%%, and this one comes closest.")
	default:
		plantext.Item(w, "Chosen", "It has the fewest subshares a seat of the designs that reach R(p) = 99.9%%.")
	}
	a.explainSharing(w)
	a.explainRepair(w)
	if !a.Storable {
		plantext.Item(w, "Storing", "It is too large for a bucket, which takes at most 255 points and 1024 seats.")
	}

	showRows(w, "Blocks:", a.Blocks, func(seat int) string { return fmt.Sprintf("seat %d:", seat) }, "point")
	showRows(w, fmt.Sprintf("Cutsets of seat %d (its repair fails when all the seats of a row are down):", a.Seat), a.Cutsets,
		func(i int) string { return fmt.Sprintf("point %d:", a.Blocks[a.Seat][i]) }, "seat")
	if len(a.Sets) > 0 {
		fmt.Fprintf(w, "\nMinimal repair sets of seat %d:\n", a.Seat)
		for _, set := range a.Sets {
			fmt.Fprintf(w, "  %s\n", numbered("seat", set, len(set)))
		}
	}
	return nil
}

func (a repairAnswer) explainSharing(w io.Writer) {
	byLength := func(x, y []int) int { return len(x) - len(y) }
	held := strconv.Itoa(len(slices.MinFunc(a.Blocks, byLength)))
	if maxHeld := strconv.Itoa(len(slices.MaxFunc(a.Blocks, byLength))); maxHeld != held {
		held += " to " + maxHeld
	}
	plantext.Item(w, "Subshares", "The key is dealt as %s, and it takes σ = %d to rebuild it. A seat holds %s.", show.Count(a.Points, "subshare"), a.Sigma, held)
	if a.Threshold == 1 {
		plantext.Item(w, "Threshold", "Any one seat holds enough.")
	} else {
		plantext.Item(w, "Threshold", "Any %d seats hold enough, and fewer learn nothing.", a.Threshold)
	}
	var others []string
	for _, t := range a.Thresholds {
		if t.Threshold != a.Threshold {
			others = append(others, fmt.Sprintf("%d (σ = %d)", t.Threshold, t.Sigma))
		}
	}
	if len(others) > 0 {
		plantext.Item(w, "", "Other thresholds that these blocks support: %s.", strings.Join(others, ", "))
	}
	if !a.ThresholdsComplete {
		plantext.Item(w, "", "Whether they support a higher one would take too long to check.")
	}
}

func (a repairAnswer) explainRepair(w io.Writer) {
	if a.survives() < 0 {
		plantext.Item(w, "Repair", "Seat %d can never be repaired: R(p) = 0.", a.Seat)
		return
	}
	is, fails := "=", ""
	if !a.ProbabilityExact {
		is, fails = "≥", "at most "
	}
	reached := show.Availability(a.Failure)
	if a.Probability < 0.1 {
		reached = fmt.Sprintf("%.3g%%", 100*a.Probability)
	} else if over, ok := strings.CutPrefix(reached, "over "); ok {
		is, reached = ">", over
	}
	plantext.Item(w, "Repair", "No seat is worse off than seat %d, with R(p) %s %s (%s nines).", a.Seat, is, reached, show.NinesOf(a.Failure))
	plantext.Item(w, "", "Its repair survives %s, and fails with probability %s%s.", plantext.AnyFailed(a.survives(), "seat"), fails, show.Chance(a.Failure))

	total := new(big.Int)
	var terms []string
	sizes := slices.Sorted(maps.Keys(a.BySize))
	for _, size := range sizes {
		total.Add(total, a.BySize[size])
		terms = append(terms, largeCount(a.BySize[size])+strings.TrimSuffix(fmt.Sprintf(" p^%d", size), "^1"))
	}
	if len(sizes) == 0 {
		return // the count ran out of steps before it found one, and a warning says so
	}
	if len(terms) > 6 {
		terms = slices.Replace(terms, 4, len(terms)-1, "…")
	}
	extent := show.Count(sizes[len(sizes)-1], "seat")
	if len(sizes) > 1 {
		extent = fmt.Sprintf("%d to %s", sizes[0], extent)
	}
	is, has := "=", ""
	if !a.CountsExact {
		is, has = "≥", "at least "
	}
	plantext.Item(w, "Repair sets", "It has %s%s minimal ones, of %s each. On average %s%.6g are available.", has, largeCount(total), extent, has, a.Expected)
	plantext.Item(w, "", "E(p) %s %s", is, strings.Join(terms, " + "))
}

func largeCount(count *big.Int) string {
	if digits := count.String(); len(digits) <= 15 {
		return digits
	}
	return new(big.Float).SetInt(count).Text('g', 6)
}

func showRows(w io.Writer, heading string, rows [][]int, label func(row int) string, noun string) {
	fmt.Fprintf(w, "\n%s\n", heading)
	shown := min(len(rows), maxShownRows)
	for i, row := range rows[:shown] {
		fmt.Fprintf(w, "  %-*s %s\n", len(label(shown-1)), label(i), numbered(noun, row, maxShownNumbers))
	}
	if shown < len(rows) {
		fmt.Fprintf(w, "  and %d more; --json lists them all\n", len(rows)-shown)
	}
}

// numbered writes "seat 3" or "seats 3 6 9", with at most limit numbers.
func numbered(noun string, numbers []int, limit int) string {
	shown := strings.Trim(fmt.Sprint(numbers[:min(len(numbers), limit)]), "[]")
	switch {
	case len(numbers) == 0:
		return "no " + noun
	case len(numbers) == 1:
		return noun + " " + shown
	case len(numbers) > limit:
		return fmt.Sprintf("%ss %s and %d more", noun, shown, len(numbers)-limit)
	}
	return noun + "s " + shown
}
