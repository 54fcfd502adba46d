package dispersal

import (
	"fmt"
	"iter"
	"slices"

	"github.com/strew/strew/internal/base/prob"
)

// A Feasible is the paper's set F(u, v): every scheme with n/m ≤ u and n ≤ v.
// The zero value is empty.
type Feasible struct {
	overhead Overhead
	nodes    int
}

// NewFeasible returns F(maxOverhead, nodes).
func NewFeasible(maxOverhead Overhead, nodes int) (Feasible, error) {
	if nodes < 1 || nodes > MaxNodes {
		return Feasible{}, fmt.Errorf("the number of nodes must be from 1 to %d, not %d", MaxNodes, nodes)
	}
	if err := maxOverhead.Validate(); err != nil {
		return Feasible{}, err
	}
	return Feasible{maxOverhead, nodes}, nil
}

// Widest returns for each m the scheme with the most pieces, which is what
// Theorem 3.1 leaves of the set (equation 2).
func (f Feasible) Widest() []Scheme {
	widest := make([]Scheme, f.nodes)
	for i := range widest {
		widest[i] = Scheme{i + 1, f.overhead.maxPieces(i+1, f.nodes)}
	}
	return widest
}

// Len returns the number of schemes without listing them.
func (f Feasible) Len() int {
	count := 0
	for _, s := range f.Widest() {
		count += s.spare() + 1
	}
	return count
}

// All yields the schemes in order of m, then n.
func (f Feasible) All() iter.Seq[Scheme] {
	return func(yield func(Scheme) bool) {
		for _, widest := range f.Widest() {
			for n := widest.M; n <= widest.N; n++ {
				if !yield(Scheme{widest.M, n}) {
					return
				}
			}
		}
	}
}

// Shortcut returns the at most three candidates of section 4. ok is false
// unless u is a whole number and at most v: the paper does not say so, but
// for other u its three can miss the best scheme.
func (f Feasible) Shortcut() (candidates []Scheme, ok bool) {
	if f.nodes == 0 || f.overhead.N%f.overhead.M != 0 || f.overhead.N/f.overhead.M > int64(f.nodes) {
		return nil, false
	}
	u := int(f.overhead.N / f.overhead.M)
	k := f.nodes / u
	candidates = []Scheme{{1, u}, {k, k * u}}
	if k*u < f.nodes {
		candidates = append(candidates, Scheme{k + 1, f.nodes})
	}
	return slices.Compact(candidates), true
}

// Candidates returns the schemes that the theorems cannot rule out, in order
// of m: by the shortcut where it holds, and else from the whole set.
func (f Feasible) Candidates() []Scheme {
	schemes, ok := f.Shortcut()
	if !ok {
		schemes = f.Widest()
	}
	kept, _ := Prune(schemes)
	return kept
}

// Best returns the most reliable scheme of F(maxOverhead, nodes) at p.
func Best(maxOverhead Overhead, nodes int, p float64) (Scheme, error) {
	feasible, err := NewFeasible(maxOverhead, nodes)
	if err != nil {
		return Scheme{}, err
	}
	return BestAmong(feasible.Candidates(), p)
}

// BestAmong returns the most reliable of the schemes at p. Ties, within a
// relative 1e-9, go to less overhead and then to fewer nodes.
func BestAmong(schemes []Scheme, p float64) (Scheme, error) {
	if !prob.Open(p) {
		return Scheme{}, fmt.Errorf("p must lie strictly between 0 and 1, not %v", p)
	}
	if len(schemes) == 0 {
		return Scheme{}, fmt.Errorf("there is no scheme to choose from")
	}
	odds := make([]float64, len(schemes))
	for i, s := range schemes {
		if err := s.Validate(); err != nil {
			return Scheme{}, err
		}
		odds[i] = prob.LogOdds(s.M, s.N, p)
	}
	highest := slices.Max(odds)
	var best Scheme
	for i, s := range schemes {
		if odds[i] < highest-prob.Tolerance {
			continue
		}
		order := s.Overhead().Compare(best.Overhead())
		if best.M == 0 || order < 0 || (order == 0 && s.N < best.N) {
			best = s
		}
	}
	return best, nil
}
