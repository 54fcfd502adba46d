package availability

import (
	"math"

	"github.com/strew/strew/internal/base/prob"
)

// A Tally counts the failures of some probes by the number of nodes down. All
// patterns with that number are equally likely, so one tally serves every p.
type Tally struct {
	Probes   int
	Patterns []int // tried, by nodes down
	Failures []int // of operations, by nodes down
}

func newTally(width, probes int) Tally {
	return Tally{Probes: probes, Patterns: make([]int, width+1), Failures: make([]int, width+1)}
}

func (t Tally) width() int { return len(t.Patterns) - 1 }

// Totals returns the number of operations, and of those that failed.
func (t Tally) Totals() (operations, failures int) {
	for k, patterns := range t.Patterns {
		operations, failures = operations+patterns*t.Probes, failures+t.Failures[k]
	}
	return operations, failures
}

// Unavailability returns the probability of failure with nodes that are up with
// probability p. It is exact if every pattern was tried, and otherwise unbiased.
func (t Tally) Unavailability(p float64) (u float64) {
	rate := 0.0
	for k, patterns := range t.Patterns {
		if patterns > 0 { // else the rate with one failure fewer is the best guess
			rate = float64(t.Failures[k]) / float64(patterns*t.Probes)
		}
		u += prob.Exactly(t.width()-k, t.width(), p) * rate
	}
	return min(u, 1)
}

// Interval returns bounds that hold the unavailability of these probes, at all p
// at once, except with probability risk.
//
// Each sampled number of failures gets an equal share of the risk, and Hoeffding's
// bound (1963, Theorems 1 and 4) on the share of probes that fail in a pattern.
// That assumes nothing of the cluster, and so stays wide where no failure was seen.
func (t Tally) Interval(p, risk float64) (low, high float64) {
	sampled := 0.0
	for k, patterns := range t.Patterns {
		if float64(patterns) < choose(t.width(), k) {
			sampled++
		}
	}
	for k, patterns := range t.Patterns {
		tried, all, failed := float64(patterns), choose(t.width(), k), float64(t.Failures[k])/float64(t.Probes)
		least, most := failed/all, (failed+all-tried)/all // if all the rest succeed, and if they all fail
		if tried > 0 && tried < all {
			mean, reach := failed/tried, math.Log(2*sampled/risk)/tried
			least = max(least, farthest(mean, 0, reach))
			most = min(most, farthest(mean, 1, reach))
		}
		weight := prob.Exactly(t.width()-k, t.width(), p)
		low, high = low+weight*least, high+weight*most
	}
	return min(low, 1), min(high, 1)
}

// farthest returns the rate between mean and end whose Kullback-Leibler
// divergence from mean is reach, erring towards end.
func farthest(mean, end, reach float64) float64 {
	term := func(a, b float64) float64 {
		if a == 0 {
			return 0
		}
		return a * math.Log(a/b)
	}
	near := mean
	for range 60 {
		if middle := (near + end) / 2; term(mean, middle)+term(1-mean, 1-middle) > reach {
			end = middle
		} else {
			near = middle
		}
	}
	return end
}
