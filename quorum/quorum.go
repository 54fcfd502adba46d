package quorum

import (
	"fmt"
	"math"

	"github.com/strew/strew/internal/base/prob"
)

// WriteQuorum returns the w that goes with r (equation 4).
func WriteQuorum(g, r int) int { return g + 1 - r }

// MaxReadQuorum returns the largest r for which any two writes meet: 2w > g.
func MaxReadQuorum(g int) int { return (g + 1) / 2 }

// Majority returns the quorum of majority voting, for reads and writes alike.
func Majority(g int) int { return g/2 + 1 }

// Validate returns an error unless r and its w meet conditions 1 to 3.
func Validate(g, r int) error {
	switch {
	case g < 1:
		return fmt.Errorf("a record needs at least 1 replica, not %d", g)
	case r < 1 || r > g:
		return fmt.Errorf("a read quorum of %d is impossible with %d replicas; choose one from 1 to %d", r, g, MaxReadQuorum(g))
	case r > MaxReadQuorum(g):
		return fmt.Errorf("a read quorum of %d leaves writes %d of %d replicas, so two writes need not intersect; choose one from 1 to %d",
			r, WriteQuorum(g, r), g, MaxReadQuorum(g))
	}
	return nil
}

// Unavailability returns the probability that an operation finds too few
// replicas: 1 − A of equation 5, computed directly.
func Unavailability(g, r int, p, reads float64) float64 {
	return math.Exp(logUnavailability(g, r, p, reads))
}

// Nines returns −log₁₀ of the unavailability, also where that underflows.
func Nines(g, r int, p, reads float64) float64 {
	return math.Abs(logUnavailability(g, r, p, reads)) / math.Ln10
}

func logUnavailability(g, r int, p, reads float64) float64 {
	read, _ := prob.LogTails(r, g, p)
	write, _ := prob.LogTails(WriteQuorum(g, r), g, p)
	return prob.LogSum(math.Log(reads)+read, math.Log(prob.Complement(reads))+write)
}

// BestReadQuorum returns r*, the valid read quorum that gives the highest
// availability (equation 6), and the smaller of two that tie. It takes g ≥ 1,
// 0 < p < 1 and 0 ≤ reads ≤ 1.
//
// As printed, the equation can break 2w > g when writes outnumber reads, and it
// divides by zero at p = ½. Below ½ it finds the worst quorum.
func BestReadQuorum(g int, p, reads float64) int {
	most := MaxReadQuorum(g)
	if p <= 0.5 {
		// Availability is at its highest at one of the two ends.
		availability := func(r int) float64 {
			_, read := prob.LogTails(r, g, p)
			_, write := prob.LogTails(WriteQuorum(g, r), g, p)
			return prob.LogSum(math.Log(reads)+read, math.Log(prob.Complement(reads))+write)
		}
		if availability(most) > availability(1)+prob.Tolerance {
			return most
		}
		return 1
	}
	r := float64(g)/2 - logit(reads)/(2*logit(p))
	return int(min(max(math.Ceil(r-prob.Tolerance), 1), float64(most)))
}

func logit(p float64) float64 { return math.Log(p) - math.Log(prob.Complement(p)) }
