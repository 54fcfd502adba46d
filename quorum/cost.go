package quorum

import (
	"fmt"
	"math"

	"github.com/strew/strew/internal/base/prob"
)

// A Cost is the price C(p) of one node that is up with probability p. It must
// be positive and must not fall as p rises.
type Cost interface {
	At(p float64) float64
}

// CostFunc makes a Cost of any function.
type CostFunc func(p float64) float64

// At returns f(p).
func (f CostFunc) At(p float64) float64 { return f(p) }

// Exponential is the cost K·e^(Bp − D) of equation 10, with K and B positive.
type Exponential struct{ K, B, D float64 }

// At returns the cost of one node.
func (c Exponential) At(p float64) float64 { return c.K * math.Exp(c.B*p-c.D) }

// Bisections returns how many halvings of [½, target] bring the cost within a
// relative epsilon of the least (Theorem 1). The target does not matter.
func (c Exponential) Bisections(_, epsilon float64) int {
	return halvings(math.Log(math.Log1p(epsilon)) - math.Log(c.B))
}

// Odds is the cost (p / (1 − p))^A of equation 11, with A positive.
type Odds struct{ A float64 }

// At returns the cost of one node.
func (c Odds) At(p float64) float64 { return math.Pow(p/prob.Complement(p), c.A) }

// Bisections returns how many halvings of [½, target] bring the cost within a
// relative epsilon of the least (Theorem 2).
func (c Odds) Bisections(target, epsilon float64) int {
	logSlope := math.Log(c.A) + (c.A-1)*math.Log(target) - (c.A+1)*math.Log(prob.Complement(target))
	return halvings(math.Log(epsilon) - logSlope)
}

func halvings(logWidth float64) int { return int(max(0, math.Ceil(logWidth/-math.Ln2))) }

// Total returns the cost of a number of nodes that are each up with
// probability p (equation 9), or an error if that is no positive finite number.
func Total(cost Cost, nodes int, p float64) (float64, error) {
	total := float64(nodes) * cost.At(p)
	if !(total > 0) || math.IsInf(total, 1) {
		return 0, fmt.Errorf("the cost function gives %v at p = %.9g; choose one that stays positive and finite", total, p)
	}
	return total, nil
}
