package dispersal

import (
	"fmt"
	"math"

	"github.com/strew/strew/internal/base/prob"
)

// MaxNodes is the most nodes that a scheme is searched for.
const MaxNodes = 10_000

// A Scheme makes N pieces, of which any M rebuild the data.
type Scheme struct{ M, N int }

func (s Scheme) String() string { return fmt.Sprintf("(%d, %d)", s.M, s.N) }

// Validate returns an error unless 1 ≤ M ≤ N ≤ MaxNodes.
func (s Scheme) Validate() error {
	switch {
	case s.M < 1 || s.M > s.N:
		return fmt.Errorf("%v is no scheme: m must be at least 1 and at most n", s)
	case s.N > MaxNodes:
		return fmt.Errorf("%v has more pieces than the limit of %d", s, MaxNodes)
	}
	return nil
}

// spare is the number of pieces that may be missing.
func (s Scheme) spare() int { return s.N - s.M }

// Reliability returns the probability that at least m of n nodes are up: the
// paper's P_d(m, n). It is NaN for a p outside [0, 1].
func Reliability(m, n int, p float64) float64 { return prob.AtLeast(m, n, p) }

// Unavailability returns 1 − Reliability, computed directly, so that it keeps
// its digits down to 1e-300.
func Unavailability(m, n int, p float64) float64 { return prob.Fewer(m, n, p) }

// Nines returns −log₁₀ of the unavailability, also where that underflows.
func Nines(m, n int, p float64) float64 {
	fewer, _ := prob.LogTails(m, n, p)
	return math.Abs(fewer) / math.Ln10
}

// CriticalProbability returns the one p at which two schemes are equally
// reliable (Theorem 3.6). Below it the scheme with the smaller m is better,
// above it the other. ok is false if the curves do not cross.
func CriticalProbability(a, b Scheme) (p float64, ok bool) {
	if a.M > b.M {
		a, b = b, a
	}
	if a.M == b.M || b.spare() <= a.spare() {
		return 0, false
	}
	return prob.Bisect(0, 1, func(p float64) bool {
		return prob.LogOdds(b.M, b.N, p) >= prob.LogOdds(a.M, a.N, p)
	}), true
}

// ScalesDown reports whether n/m is below 1/p. The reliability of (km, kn)
// then falls to 0 as k grows: more nodes make things worse (Theorem 3.7).
func ScalesDown(overhead Overhead, p float64) bool {
	return prob.Less(float64(overhead.N)/float64(overhead.M)*p, 1)
}
