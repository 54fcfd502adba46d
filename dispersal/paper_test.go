package dispersal

import (
	"encoding/json"
	"errors"
	"maps"
	"math"
	"os"
	"slices"
	"testing"
)

func feasible(t testing.TB, overhead string, nodes int) Feasible {
	t.Helper()
	u, err := ParseOverhead(overhead)
	if err != nil {
		t.Fatal(err)
	}
	f, err := NewFeasible(u, nodes)
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func TestReference(t *testing.T) {
	var reference struct {
		Critical []struct {
			A, B [2]int
			P    float64
		} `json:"critical_probability"`
		Best []struct {
			MaxOverhead       json.Number `json:"max_overhead"`
			Nodes, M, N       int
			P, Unavailability float64
		} `json:"best_dispersal"`
	}
	raw, err := os.ReadFile("testdata/reference.json")
	if err = errors.Join(err, json.Unmarshal(raw, &reference)); err != nil || len(reference.Critical) != 5 || len(reference.Best) != 10 {
		t.Fatalf("the reference is incomplete: %v", err)
	}
	for _, row := range reference.Critical {
		p, ok := CriticalProbability(Scheme{row.A[0], row.A[1]}, Scheme{row.B[0], row.B[1]})
		if !ok || math.Abs(p-row.P) > 0.5e-9 {
			t.Errorf("%+v: got %v, %v", row, p, ok)
		}
	}
	for _, row := range reference.Best {
		best, err := Best(feasible(t, row.MaxOverhead.String(), row.Nodes).overhead, row.Nodes, row.P)
		u := Unavailability(best.M, best.N, row.P)
		if err != nil || best != (Scheme{row.M, row.N}) || math.Abs(u/row.Unavailability-1) > 1e-9 {
			t.Errorf("%+v: got %v with %v, %v", row, best, u, err)
		}
	}
}

func TestTheExampleOfSection4(t *testing.T) {
	f, want := feasible(t, "3", 11), []Scheme{{1, 3}, {3, 9}, {4, 11}}
	all := slices.Collect(f.All())
	kept, removed := Prune(all)
	shortcut, _ := f.Shortcut()
	if f.Len() != 51 || len(all) != 51 || !slices.Equal(kept, want) || !slices.Equal(shortcut, want) {
		t.Fatalf("%d schemes, pruned to %v; the shortcut gives %v", f.Len(), kept, shortcut)
	}
	byRule := map[Rule]int{}
	for _, r := range removed {
		byRule[r.Rule]++
	}
	if !maps.Equal(byRule, map[Rule]int{SameM: 40, SameN: 7, SameOverhead: 1}) {
		t.Errorf("removed %v", byRule)
	}
	if r := Ranges(all); len(r) != 3 || r[0].From != 0 || math.Abs(r[1].From-0.42138) > 0.5e-5 || math.Abs(r[2].From-0.7) > 1e-12 || r[2].To != 1 {
		t.Errorf("ranges %v", r)
	}
	if best, _ := BestAmong(all, 0.7); best != (Scheme{4, 11}) {
		t.Errorf("the tie at 0.7 went to %v, which has more overhead", best)
	}
}

func TestEquation5CountsTheFeasibleSet(t *testing.T) {
	for u := 1; u <= 6; u++ {
		for v := u; v <= 60; v += u {
			if got, want := (Feasible{Overhead{int64(u), 1}, v}).Len(), (u*v*v+2*u*v-v*v)/(2*u); got != want {
				t.Errorf("F(%d, %d) has %d schemes, not %d", u, v, got, want)
			}
		}
	}
}

func TestErratumTheShortcutNeedsAWholeOverhead(t *testing.T) {
	f := feasible(t, "1.5", 5)
	printed, _ := BestAmong([]Scheme{{1, 1}, {3, 4}, {4, 5}}, 0.99) // equation 3, rounded down
	best, _ := Best(f.overhead, 5, 0.99)
	ratio := Unavailability(printed.M, printed.N, 0.99) / Unavailability(best.M, best.N, 0.99)
	if printed != (Scheme{3, 4}) || best != (Scheme{2, 3}) || math.Round(ratio) != 2 {
		t.Errorf("the paper gives %v and the search %v, a ratio of %v", printed, best, ratio)
	}
	for _, f := range []Feasible{f, feasible(t, "5", 3), {}} {
		if _, ok := f.Shortcut(); ok {
			t.Errorf("the shortcut was taken for %v", f)
		}
	}
}

func TestErratumOverheadIsExact(t *testing.T) {
	if best, _ := Best(feasible(t, "1.4", 63).overhead, 63, 0.99); best != (Scheme{45, 63}) {
		t.Errorf("got %v", best)
	}
	if best, _ := Best(feasible(t, "1.39999999999999999", 63).overhead, 63, 0.99); best == (Scheme{45, 63}) {
		t.Error("(45, 63) is over the bound")
	}
}

func TestTheorem37(t *testing.T) {
	u := Overhead{3, 2}
	if !ScalesDown(u, 0.6) || Reliability(2000, 3000, 0.6) > 1e-9 || ScalesDown(u, 0.7) || Reliability(2000, 3000, 0.7) < 0.9999 {
		t.Error("(2k, 3k) must fail below p = 2/3 and thrive above it")
	}
	if ScalesDown(Overhead{10, 7}, 0.7) {
		t.Error("n/m = 1/p is not below it")
	}
}

func TestTheorem38(t *testing.T) {
	last := 1.0
	for k := 2; k <= 2048; k *= 2 {
		p, _ := CriticalProbability(Scheme{1, 2}, Scheme{k, 2 * k})
		if p >= last || p <= 0.5 {
			t.Fatalf("k = %d crosses at %v after %v", k, p, last)
		}
		last = p
	}
	if last > 0.51 {
		t.Errorf("the crossings end at %v, far from m/n", last)
	}
}

func TestTheBestIsFoundWhereUnavailabilityUnderflows(t *testing.T) {
	best, _ := Best(Overhead{2, 1}, 1000, 0.999)
	if nines := Nines(best.M, best.N, 0.999); best != (Scheme{500, 1000}) || math.Round(nines) != 1204 {
		t.Errorf("got %v with %v nines", best, nines)
	}
}

func TestBadInput(t *testing.T) {
	for _, text := range []string{"", "0.9", "2/3", "-2", "NaN", "1e9", "1,5", "3/0", "010/3", "0x2", "999999999999999999.999"} {
		if u, err := ParseOverhead(text); err == nil {
			t.Errorf("ParseOverhead(%q) = %v", text, u)
		}
	}
	for _, c := range []struct {
		u     Overhead
		nodes int
		p     float64
	}{{Overhead{}, 5, 0.9}, {Overhead{2, 1}, 0, 0.9}, {Overhead{2, 1}, MaxNodes + 1, 0.9}, {Overhead{2, 1}, 5, 1}, {Overhead{2, 1}, 5, math.NaN()}} {
		if best, err := Best(c.u, c.nodes, c.p); err == nil {
			t.Errorf("%+v gave %v", c, best)
		}
	}
}

func TestOverheadAsText(t *testing.T) {
	for text, want := range map[string]string{"1.50": "1.5", "3/2": "1.5", "8/6": "4/3", "2x": "2", "010": "10"} {
		var u Overhead
		if err := u.UnmarshalText([]byte(text)); err != nil || u.String() != want {
			t.Errorf("%q became %v, %v", text, u, err)
		}
	}
}
