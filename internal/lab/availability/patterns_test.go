package availability

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/strew/strew/internal/base/prob"
)

func patternsOf(width, budget int, seed uint64) []Set {
	return layoutOf(width, 0).Patterns(budget, Independent(0.99), rand.New(rand.NewPCG(seed, 1)))
}

func TestAFullWalkChangesOneNodeAtATime(t *testing.T) {
	for width := 1; width <= 10; width++ {
		patterns := patternsOf(width, 1<<width, 1)
		if distinct := slices.Compact(slices.Sorted(slices.Values(patterns))); len(distinct) != 1<<width || patterns[0] != 0 {
			t.Fatalf("%d nodes: %d distinct patterns, beginning with %b", width, len(distinct), patterns[0])
		}
		for i := range patterns[1:] {
			if changed := patterns[i] ^ patterns[i+1]; changed.Len() != 1 {
				t.Fatalf("%d nodes: step %d changes %b", width, i, changed)
			}
		}
	}
}

func TestASampleHasEveryNumberOfFailures(t *testing.T) {
	for _, c := range []struct{ width, budget int }{{7, 8}, {7, 127}, {12, 256}, {30, 5000}, {64, 65}, {64, 1000}} {
		patterns := patternsOf(c.width, c.budget, 1)
		if distinct := slices.Compact(slices.Sorted(slices.Values(patterns))); len(distinct) != c.budget || len(patterns) != c.budget {
			t.Errorf("%+v: %d patterns, %d of them distinct", c, len(patterns), len(distinct))
		}
		for k := range c.width + 1 {
			if !slices.ContainsFunc(patterns, func(s Set) bool { return s.Len() == k && s&^First(c.width) == 0 }) {
				t.Errorf("%+v: no pattern has %d failures", c, k)
			}
		}
	}
}

// tallyOf counts a probe that needs three of nodes 0 to 4.
func tallyOf(width int, patterns []Set) Tally {
	return tallyIn(layoutOf(width, 0), patterns)
}

func tallyIn(l *Layout, patterns []Set) Tally {
	tally := newTally(l)
	tally.addProbe(1)
	for _, down := range patterns {
		if tally.addPattern(l.classOf(down)); fails(down) {
			tally.addFailure(l.classOf(down), 1)
		}
	}
	return tally
}

func fails(down Set) bool { return (First(5) &^ down).Len() < 3 }

func TestAFullTallyIsExactForEveryP(t *testing.T) {
	tally := tallyOf(9, patternsOf(9, 512, 1))
	for _, p := range []float64{0.01, 0.5, 0.9, 0.99, 0.999999} {
		want := prob.Fewer(3, 5, p)
		low, high := tally.Interval(Independent(p), 0.05)
		for _, got := range []float64{tally.Unavailability(Independent(p)), low, high} {
			if math.Abs(got/want-1) > 1e-9 {
				t.Errorf("p = %g: got %g, want %g", p, got, want)
			}
		}
	}
}

func TestIntervalsCoverAndEstimatesAreUnbiased(t *testing.T) {
	const runs, width, p = 200, 16, 0.9
	want, sum, missed, widths := prob.Fewer(3, 5, p), 0.0, 0, 0.0
	for seed := range uint64(runs) {
		tally := tallyOf(width, patternsOf(width, 1500, seed))
		low, high := tally.Interval(Independent(p), 0.05)
		if sum, widths = sum+tally.Unavailability(Independent(p)), widths+high-low; want < low || want > high {
			missed++
		}
	}
	if missed > runs/20 || math.Abs(sum/runs/want-1) > 0.03 || widths/runs > 3*want {
		t.Errorf("for %g: %d of %d intervals miss, the mean estimate is %g and the mean width %g", want, missed, runs, sum/runs, widths/runs)
	}
}

func TestNoFailureInASampleProvesLittle(t *testing.T) {
	// With 20 patterns and no failure, the rate is below 1 − (risk/2)^(1/20).
	if got, want := farthest(0, 1, math.Log(2/0.05)/20), 1-math.Pow(0.025, 1.0/20); math.Abs(got-want) > 1e-12 {
		t.Errorf("got %g, want %g", got, want)
	}
}
