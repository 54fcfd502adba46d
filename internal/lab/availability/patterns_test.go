package availability

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/strew/strew/internal/base/prob"
)

func TestAFullWalkChangesOneNodeAtATime(t *testing.T) {
	for width := 1; width <= 10; width++ {
		patterns := Patterns(width, 1<<width, rand.New(rand.NewPCG(1, 1)))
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
		patterns := Patterns(c.width, c.budget, rand.New(rand.NewPCG(1, 1)))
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
	tally := newTally(width, 1)
	for _, down := range patterns {
		if tally.Patterns[down.Len()]++; (First(5) &^ down).Len() < 3 {
			tally.Failures[down.Len()]++
		}
	}
	return tally
}

func TestAFullTallyIsExactForEveryP(t *testing.T) {
	tally := tallyOf(9, Patterns(9, 512, rand.New(rand.NewPCG(1, 1))))
	for _, p := range []float64{0.01, 0.5, 0.9, 0.99, 0.999999} {
		want := prob.Fewer(3, 5, p)
		low, high := tally.Interval(p, 0.05)
		for _, got := range []float64{tally.Unavailability(p), low, high} {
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
		tally := tallyOf(width, Patterns(width, 1500, rand.New(rand.NewPCG(seed, 1))))
		low, high := tally.Interval(p, 0.05)
		if sum, widths = sum+tally.Unavailability(p), widths+high-low; want < low || want > high {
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
