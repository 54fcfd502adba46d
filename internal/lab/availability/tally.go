package availability

import "math"

// A Tally counts the failures of some probes by the class of the pattern. All
// patterns of a class are equally likely, so one tally serves all odds.
type Tally struct {
	layout  *Layout
	probes  int
	weight  float64 // of all the probes
	byClass []count
}

type count struct {
	patterns int     // that were tried
	failures int     // of operations
	failed   float64 // the weights of their probes
}

func newTally(l *Layout) Tally { return Tally{layout: l, byClass: make([]count, len(l.classes))} }

func (t *Tally) addProbe(weight float64) {
	t.probes++
	t.weight += weight
}

func (t *Tally) addPattern(class int) { t.byClass[class].patterns++ }

func (t *Tally) addFailure(class int, weight float64) {
	t.byClass[class].failures++
	t.byClass[class].failed += weight
}

// Totals returns the number of operations, and of those that failed.
func (t Tally) Totals() (operations, failures int) {
	for _, c := range t.byClass {
		operations, failures = operations+c.patterns*t.probes, failures+c.failures
	}
	return operations, failures
}

// Unavailability returns the probability of failure. It is exact if every pattern
// was tried, and unbiased if some pattern of every class was.
func (t Tally) Unavailability(odds Odds) (u float64) {
	rates := make([]float64, len(t.byClass))
	for i, class := range t.layout.classes {
		if c := t.byClass[i]; c.patterns > 0 {
			rates[i] = c.failed / (float64(c.patterns) * t.weight)
		} else {
			for _, milder := range class.milder { // the best guess is the worst rate with less down
				rates[i] = max(rates[i], rates[milder])
			}
		}
		u += t.layout.weight(class, odds) * rates[i]
	}
	return min(u, 1)
}

// Untried returns the probability of the patterns that were not tried.
func (t Tally) Untried(odds Odds) (weight float64) {
	for i, class := range t.layout.classes {
		weight += (class.patterns - float64(t.byClass[i].patterns)) * t.layout.chance(class, odds)
	}
	return min(weight, 1)
}

// Interval returns bounds that hold the unavailability of these probes, at all odds
// at once, except with probability risk.
//
// Each sampled class gets an equal share of the risk, and Hoeffding's bound (1963,
// Theorems 1 and 4) on the share of probes that fail in a pattern. That assumes
// nothing of the cluster, and so stays wide where no failure was seen.
func (t Tally) Interval(odds Odds, risk float64) (low, high float64) {
	sampled := 0.0
	for i, class := range t.layout.classes {
		if float64(t.byClass[i].patterns) < class.patterns {
			sampled++
		}
	}
	for i, class := range t.layout.classes {
		tried, all, failed := float64(t.byClass[i].patterns), class.patterns, t.byClass[i].failed/t.weight
		least, most := failed/all, (failed+all-tried)/all // if all the rest succeed, and if they all fail
		if tried > 0 && tried < all {
			mean, reach := min(failed/tried, 1), math.Log(2*sampled/risk)/tried // rounding can take the mean past 1
			least = max(least, farthest(mean, 0, reach))
			most = min(most, farthest(mean, 1, reach))
		}
		weight := t.layout.weight(class, odds)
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
