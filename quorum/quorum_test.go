package quorum

import (
	"encoding/json"
	"errors"
	"math"
	"math/bits"
	"math/rand/v2"
	"os"
	"testing"

	"github.com/strew/strew/internal/base/prob"
)

var paperCost = Exponential{K: 15000, B: 15, D: 14}

func cheapest(t *testing.T, pr Problem, most int) ([]Row, Row) {
	t.Helper()
	rows, best, err := pr.Cheapest(most)
	if err != nil {
		t.Fatal(err)
	}
	return rows, best
}

func TestTable1(t *testing.T) {
	var reference struct {
		Columns []struct {
			Target, Reads float64
			P             []float64
			R             []int
		} `json:"least_node_availability"`
	}
	raw, err := os.ReadFile("testdata/reference.json")
	if err = errors.Join(err, json.Unmarshal(raw, &reference)); err != nil || len(reference.Columns) != 5 {
		t.Fatalf("the reference is incomplete: %v", err)
	}
	for _, column := range reference.Columns {
		rows, _ := cheapest(t, Problem{Target: column.Target, Reads: column.Reads, Cost: paperCost}, 20)
		for i, row := range rows {
			if math.Abs(row.P-column.P[i]) > 0.5e-6 || row.ReadQuorum != column.R[i] {
				t.Errorf("f = %v: got %+v, want p = %v and r = %d", column.Reads, row, column.P[i], column.R[i])
			}
		}
	}
}

func TestErratumTheLastRowOfTable1(t *testing.T) {
	for reads, want := range map[float64]float64{0.95: 0.7023, 0.97: 0.6869, 0.99: 0.5572} {
		if row, _ := (Problem{Target: 0.99, Reads: reads, Cost: paperCost}).Solve(20); math.Abs(row.P-want) > 0.5e-4 {
			t.Errorf("f = %v: got %v, want %v", reads, row.P, want)
		}
	}
}

func TestErratumEquation6(t *testing.T) {
	for _, c := range []struct {
		g        int
		p, reads float64
		want     int
	}{
		{5, 0.6, 0.1, 3}, // as printed, 5
		{4, 0.9, 0.3, 2}, // as printed, 3
		{5, 0.9, 0, 3},
		{5, 0.9, 1, 1},
		{5, 0.5, 0.9, 1}, // as printed, a division by zero
		{5, 0.5, 0.1, 3},
		{5, 0.5, 0.5, 1},
		{3, 0.9, 0.9, 1}, // a tie with 2
	} {
		if got := BestReadQuorum(c.g, c.p, c.reads); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}

func TestErratumTheBisectionsOfExamples1To3(t *testing.T) {
	for i, c := range [][2]int{
		{paperCost.Bisections(0.99, 1e-3), 14}, // printed as 13
		{paperCost.Bisections(0.99, 1e-5), 21}, // printed as 20
		{Odds{1}.Bisections(0.999, 1e-5), 37},
		{Odds{2. / 3}.Bisections(0.999, 1e-5), 33},
		{Odds{0.5}.Bisections(0.999, 1e-5), 31},
		{Odds{1}.Bisections(0.99, 1e-3), 24}, // printed as 23
		{Odds{2. / 3}.Bisections(0.99, 1e-3), 21},
		{Odds{0.5}.Bisections(0.99, 1e-3), 19},
	} {
		if c[0] != c[1] {
			t.Errorf("case %d: got %d, want %d", i, c[0], c[1])
		}
	}
}

// byPatterns adds up every pattern of failed replicas.
func byPatterns(g, r, w int, p, reads float64) float64 {
	sum := 0.0
	for pattern := range uint(1) << g {
		up := bits.OnesCount(pattern)
		chance := math.Pow(p, float64(up)) * math.Pow(1-p, float64(g-up))
		if up < r {
			sum += reads * chance
		}
		if up < w {
			sum += (1 - reads) * chance
		}
	}
	return sum
}

func leastByPatterns(g int, p, reads float64) float64 {
	least := 1.0
	for r := 1; 2*(g+1-r) > g; r++ {
		least = min(least, byPatterns(g, r, g+1-r, p, reads))
	}
	return least
}

func TestBestReadQuorumAgainstBruteForce(t *testing.T) {
	random := rand.New(rand.NewPCG(6, 6))
	for range 2000 {
		g, p, reads := 1+random.IntN(9), float64(1+random.IntN(99))/100, float64(random.IntN(101))/100
		r := BestReadQuorum(g, p, reads)
		got, want := Unavailability(g, r, p, reads), leastByPatterns(g, p, reads)
		if Validate(g, r) != nil || math.Abs(got/want-1) > 1e-9 {
			t.Fatalf("g = %d, p = %v, f = %v: r = %d gives %v, and the best is %v", g, p, reads, r, got, want)
		}
	}
}

func TestCostsAreWithinEpsilonOfTheLeast(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	costs := []Cost{paperCost, Odds{1}, Odds{0.5}, CostFunc(func(p float64) float64 { return 100 - 40*math.Log1p(-p) })}
	for range 60 {
		pr := Problem{
			Target: 1 - math.Pow(10, -0.2-4*random.Float64()), Reads: float64(random.IntN(11)) / 10,
			Cost: costs[random.IntN(len(costs))], Epsilon: math.Pow(10, -2-4*random.Float64()), MinP: []float64{0.01, 0.5}[random.IntN(2)],
		}
		rows, best := cheapest(t, pr, 6)
		for _, row := range rows {
			g := row.Replicas
			check := func(p, cost float64, unavailability func(p float64) float64) {
				least := prob.Bisect(pr.MinP, 1, func(p float64) bool { return unavailability(p) <= 1-pr.Target })
				if excess := cost/(float64(g)*pr.Cost.At(least)) - 1; p < least-1e-12 || excess < -1e-9 || excess > pr.Epsilon {
					t.Fatalf("%+v: %+v, and the least p is %v", pr, row, least)
				}
			}
			check(row.P, row.Cost, func(p float64) float64 { return leastByPatterns(g, p, pr.Reads) })
			check(row.MajorityP, row.MajorityCost, func(p float64) float64 { return byPatterns(g, g/2+1, g/2+1, p, pr.Reads) })
			if prob.Less(row.Cost, best.Cost) {
				t.Fatalf("%+v: %+v is cheaper than %+v", pr, row, best)
			}
		}
	}
}

func TestBisectionTakesNoMoreStepsThanTheTheorems(t *testing.T) {
	for _, cost := range []interface {
		Cost
		Bisections(target, epsilon float64) int
	}{paperCost, Odds{1}, Odds{0.5}} {
		steps := -2 // the two ends are looked at first
		Problem{Target: 0.999, Cost: cost, Epsilon: 1e-5}.leastP(func(p float64) float64 { steps++; return 1 - p })
		if limit := cost.Bisections(0.999, 1e-5); steps > limit || steps < 10 {
			t.Errorf("%+v: %d steps, and the theorem allows %d", cost, steps, limit)
		}
	}
}

func TestBadProblems(t *testing.T) {
	for _, pr := range []Problem{
		{Target: 1, Cost: paperCost},
		{Target: math.NaN(), Cost: paperCost},
		{Target: 0.9, Reads: 2, Cost: paperCost},
		{Target: 0.9, Epsilon: -1, Cost: paperCost},
		{Target: 0.9},
		{Target: 0.9, Cost: Odds{-1}},
		{Target: 0.9, Cost: Exponential{1, 1e6, 0}},
		{Target: 0.9, Cost: CostFunc(func(float64) float64 { return math.NaN() })},
	} {
		if _, _, err := pr.Cheapest(3); err == nil {
			t.Errorf("%+v was solved", pr)
		}
	}
	for _, q := range [][2]int{{0, 1}, {3, 0}, {4, 3}, {3, 4}} {
		if Validate(q[0], q[1]) == nil {
			t.Errorf("(g, r) = %v passed", q)
		}
	}
}
