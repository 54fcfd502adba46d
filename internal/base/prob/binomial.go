package prob

import "math"

// LogChoose returns the natural logarithm of the binomial coefficient, which
// is −Inf for k outside 0..n.
func LogChoose(n, k int) float64 {
	if k < 0 || k > n {
		return math.Inf(-1)
	}
	return logFactorial(n) - logFactorial(k) - logFactorial(n-k)
}

func logFactorial(n int) float64 {
	x, _ := math.Lgamma(float64(n + 1))
	return x
}

// LogTails returns the natural logarithms of the probabilities that fewer than
// k, and that at least k, of n nodes are up. Logarithms still tell two
// schemes apart on 1,000 nodes, where the probabilities themselves underflow.
func LogTails(k, n int, p float64) (fewer, atLeast float64) {
	switch {
	case !Closed(p):
		return math.NaN(), math.NaN()
	case k <= 0 || (p == 1 && k <= n):
		return math.Inf(-1), 0
	case k > n || p == 0:
		return 0, math.Inf(-1)
	}
	q := Complement(p)
	if float64(k) > float64(n+1)*p {
		atLeast = logTail(k, n, p, q)
		return math.Log1p(-math.Exp(atLeast)), atLeast
	}
	fewer = logTail(n-k+1, n, q, p)
	return fewer, math.Log1p(-math.Exp(fewer))
}

// logTail sums the terms from k up to n. k lies past the mode, so they shrink.
func logTail(k, n int, p, q float64) float64 {
	sum, term := 1.0, 1.0
	for i := k; i < n && term > sum*1e-18; i++ {
		term *= float64(n-i) / float64(i+1) * p / q
		sum += term
	}
	return LogChoose(n, k) + float64(k)*math.Log(p) + float64(n-k)*math.Log(q) + math.Log(sum)
}

// Fewer returns the probability that fewer than k of n nodes are up.
func Fewer(k, n int, p float64) float64 {
	fewer, _ := LogTails(k, n, p)
	return math.Exp(fewer)
}

// AtLeast returns the probability that at least k of n nodes are up.
func AtLeast(k, n int, p float64) float64 {
	_, atLeast := LogTails(k, n, p)
	return math.Exp(atLeast)
}

// LogOdds returns ln(AtLeast / Fewer). It orders reliabilities near 0 as well
// as near 1, and a difference in it is a relative difference in either.
func LogOdds(k, n int, p float64) float64 {
	fewer, atLeast := LogTails(k, n, p)
	return atLeast - fewer
}

// Exactly returns the probability that exactly k of n nodes are up; 0 < p < 1.
func Exactly(k, n int, p float64) float64 {
	return math.Exp(LogChoose(n, k) + float64(k)*math.Log(p) + float64(n-k)*math.Log(Complement(p)))
}

// Hypergeometric returns the probability that exactly k of drawn nodes, taken
// at random from total, are among a given set of marked ones.
func Hypergeometric(k, drawn, marked, total int) float64 {
	return math.Exp(LogChoose(marked, k) + LogChoose(total-marked, drawn-k) - LogChoose(total, drawn))
}

// LogSum returns ln(e^a + e^b).
func LogSum(a, b float64) float64 {
	high, low := max(a, b), min(a, b)
	if math.IsInf(high, -1) {
		return high
	}
	return high + math.Log1p(math.Exp(low-high))
}

// Bisect returns the least p in (low, high] at which holds is true, to the
// last bit. holds is false below that point and true above it.
func Bisect(low, high float64, holds func(p float64) bool) float64 {
	for {
		middle := (low + high) / 2
		if middle <= low || middle >= high {
			return high
		}
		if holds(middle) {
			high = middle
		} else {
			low = middle
		}
	}
}
