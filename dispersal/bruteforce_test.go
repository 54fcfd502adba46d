package dispersal

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/strew/strew/internal/base/prob"
)

func odds(s Scheme, p float64) float64 { return prob.LogOdds(s.M, s.N, p) }

func bestOdds(schemes []Scheme, p float64) float64 {
	best := math.Inf(-1)
	for _, s := range schemes {
		best = max(best, odds(s, p))
	}
	return best
}

// checkRanges holds every range against all the schemes, just inside its ends too.
func checkRanges(t *testing.T, ranges []Range, all []Scheme) {
	t.Helper()
	from := 0.0
	for _, r := range ranges {
		if r.From != from || r.To <= r.From {
			t.Fatalf("%v do not divide (0, 1)", ranges)
		}
		for _, part := range []float64{1e-4, 0.3, 0.7, 1 - 1e-4} {
			if p := r.From + part*(r.To-r.From); odds(r.Scheme, p) < bestOdds(all, p)-1e-11 {
				t.Fatalf("%v is not the best of %v at %v", r, all, p)
			}
		}
		from = r.To
	}
	if from != 1 {
		t.Fatalf("%v end before 1", ranges)
	}
}

func TestCandidatesAgainstTheWholeFeasibleSet(t *testing.T) {
	for v := 1; v <= 32; v++ {
		for _, u := range []Overhead{{1, 1}, {11, 10}, {4, 3}, {7, 5}, {3, 2}, {13, 8}, {2, 1}, {5, 2}, {3, 1}, {4, 1}, {7, 1}, {40, 1}} {
			var all []Scheme
			for m := 1; m <= v; m++ {
				for n := m; n <= v && int64(n)*u.M <= int64(m)*u.N; n++ {
					all = append(all, Scheme{m, n})
				}
			}
			f := Feasible{u, v}
			if !slices.Equal(slices.Collect(f.All()), all) || f.Len() != len(all) {
				t.Fatalf("F(%v, %d) is not %v", u, v, all)
			}
			checkRanges(t, Ranges(f.Candidates()), all)
		}
	}
}

func TestPruneOnRandomSets(t *testing.T) {
	random, used := rand.New(rand.NewPCG(3, 9)), map[Rule]bool{}
	for range 600 {
		var all []Scheme
		for range 1 + random.IntN(10) {
			n, k := 1+random.IntN(6), 1+random.IntN(6)
			all = append(all, Scheme{k * (1 + random.IntN(n)), k * n})
		}
		kept, removed := Prune(all)
		distinct := map[Scheme]bool{}
		for _, s := range all {
			distinct[s] = true
		}
		if len(kept)+len(removed) != len(distinct) {
			t.Fatalf("%v became %v and %v", all, kept, removed)
		}
		for _, r := range removed {
			used[r.Rule] = true
			for p := 0.025; p < 1; p += 0.05 {
				if odds(r.Scheme, p) >= bestOdds(r.By, p) {
					t.Fatalf("%+v is wrong at %v", r, p)
				}
			}
		}
		for i := 1; i < len(kept); i++ {
			if _, ok := CriticalProbability(kept[i], kept[i-1]); !ok {
				t.Fatalf("%v keeps a scheme that is always beaten", kept)
			}
		}
		checkRanges(t, Ranges(all), all)
	}
	if len(used) != 6 {
		t.Errorf("only %v were tried", used)
	}
}

// The paper derives Theorem 3.9 from an approximation, and step 5 of its
// algorithm applies it where the smallest scheme does not divide the others.
func TestTheorem39(t *testing.T) {
	for _, s := range []Scheme{{1, 2}, {1, 3}, {2, 3}, {1, 20}, {5, 7}, {9, 10}, {19, 20}} {
		last := 1.0
		for k := 1; k <= 100; k++ {
			p, _ := CriticalProbability(Scheme{k * s.M, k * s.N}, Scheme{(k + 1) * s.M, (k + 1) * s.N})
			if p >= last {
				t.Fatalf("%d × %v is the best between %v and %v", k, s, last, p)
			}
			last = p
		}
	}
}
