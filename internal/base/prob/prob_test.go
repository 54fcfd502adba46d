package prob

import (
	"math"
	"math/big"
	"math/rand/v2"
	"testing"
)

func TestTailsAgainstExactArithmetic(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 200 {
		n := 1 + random.IntN([]int{10, 100, 600}[random.IntN(3)])
		k := 1 + random.IntN(n)
		up := []int64{1, 50, 500, 990, 999, 1 + random.Int64N(999)}[random.IntN(6)]
		var sums [2]big.Int
		for i := range int64(n + 1) {
			term := new(big.Int).Binomial(int64(n), i)
			term.Mul(term, new(big.Int).Exp(big.NewInt(up), big.NewInt(i), nil))
			term.Mul(term, new(big.Int).Exp(big.NewInt(1000-up), big.NewInt(int64(n)-i), nil))
			sum := &sums[min(int(i)/k, 1)]
			sum.Add(sum, term)
		}
		fewer, atLeast := LogTails(k, n, float64(up)/1000)
		for i, got := range []float64{fewer, atLeast} {
			var mantissa big.Float
			exponent := new(big.Float).SetInt(&sums[i]).MantExp(&mantissa)
			m, _ := mantissa.Float64()
			if want := math.Log(m) + float64(exponent)*math.Ln2 - float64(n)*math.Log(1000); !(math.Abs(got-want) < 1e-10) {
				t.Errorf("%d of %d at %d/1000, tail %d: got %v, want %v", k, n, up, i, got, want)
			}
		}
	}
}

func TestTailsAtTheEdges(t *testing.T) {
	for _, c := range []struct {
		k, n     int
		p, fewer float64
	}{{0, 0, 0.5, 0}, {-1, 3, 0, 0}, {4, 3, 1, 1}, {1, 3, 0, 1}, {3, 3, 1, 0}} {
		if Fewer(c.k, c.n, c.p) != c.fewer || AtLeast(c.k, c.n, c.p) != 1-c.fewer {
			t.Errorf("%+v: got %v", c, Fewer(c.k, c.n, c.p))
		}
	}
	if !math.IsNaN(Fewer(1, 2, 1.5)) {
		t.Error("p = 1.5 has an answer")
	}
}

func TestComplementKeepsDigits(t *testing.T) {
	for p, want := range map[float64]float64{0.999999999999: 1e-12, 0.9: 0.1, 0: 1, 1: 0, 1e-20: 1} {
		if got := Complement(p); got != want {
			t.Errorf("Complement(%v) = %v", p, got)
		}
	}
}

func TestParse(t *testing.T) {
	for text, want := range map[string]float64{"0.999": 0.999, "99.9%": 0.999, " 99.9 % ": 0.999, ".5": 0.5, "9.9E-1": 0.99, "1e-3%": 1e-5} {
		if got, err := Parse(text); got != want || err != nil {
			t.Errorf("Parse(%q) = %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "%", "NaN", "inf", "0x1p-1", "0.9_9", "0,9", "9%%", "1e999"} {
		if got, err := Parse(text); err == nil {
			t.Errorf("Parse(%q) = %v", text, got)
		}
	}
}
