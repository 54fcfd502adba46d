package repair

import (
	"encoding/json"
	"fmt"
	"math"
	"math/big"
	"os"
	"reflect"
	"slices"
	"strconv"
	"testing"
)

// The paper numbers players and points from 1, and this package from 0.

func near(got, want float64) bool { return math.Abs(got-want) <= 1e-11*math.Abs(want) }

func mustSpec(t testing.TB, blocks [][]int) Spec {
	t.Helper()
	spec, err := SpecOf(blocks)
	if err != nil {
		t.Fatal(err)
	}
	return spec
}

// anonymous returns the same blocks as a user's design, to which no formula applies.
func anonymous(t testing.TB, d *Design) *Design {
	t.Helper()
	return wholeDesign(t, mustSpec(t, d.blocks), 1)
}

func wantCounts(t *testing.T, label string, got SetCounts, want map[int]int64) {
	t.Helper()
	if !got.Exact || fmt.Sprint(got.BySize) != fmt.Sprint(want) {
		t.Errorf("%s: minimal repair sets are %v, want %v", label, got, want)
	}
}

// The reference values were computed from the definitions in exact rational arithmetic.
func TestReferenceValues(t *testing.T) {
	raw, err := os.ReadFile("testdata/reference.json")
	if err != nil {
		t.Fatal(err)
	}
	var rows []struct {
		Design            Spec
		T, Points, Blocks int
		BlockSize         int                `json:"block_size"`
		Probability       map[string]float64 `json:"repair_probability"`
		BySize            map[int]int64      `json:"minimal_repair_sets_by_size"`
	}
	if err := json.Unmarshal(raw, &rows); err != nil || len(rows) != 9 {
		t.Fatalf("%d rows, %v", len(rows), err)
	}
	for _, row := range rows {
		named := wholeDesign(t, row.Design, 2)
		if named.origin != (steiner{row.T, row.Points, row.BlockSize}) || named.Seats() != row.Blocks {
			t.Errorf("%s is %v with %d blocks", row.Design, named.origin, named.Seats())
		}
		for _, d := range []*Design{named, anonymous(t, named)} {
			for text, want := range row.Probability {
				p, _ := strconv.ParseFloat(text, 64)
				if _, r := d.WorstSeat(p); !r.Exact || !near(r.Probability, want) {
					t.Errorf("%s: R(%v) = %v, want %v", row.Design, p, r, want)
				}
			}
			if row.BySize != nil {
				wantCounts(t, string(row.Design), d.CountRepairSets(d.Seats()-1), row.BySize)
			}
		}
	}
}

// Examples 1.2, 1.3 and 2.2.
func TestAffinePlaneOfOrderThree(t *testing.T) {
	printed := mustSpec(t, [][]int{
		{1, 2, 3}, {4, 5, 6}, {7, 8, 9}, {1, 4, 7}, {2, 5, 8}, {3, 6, 9},
		{1, 5, 9}, {2, 6, 7}, {3, 4, 8}, {1, 6, 8}, {2, 4, 9}, {3, 5, 7},
	})
	for _, spec := range []Spec{printed, "affine:3"} {
		d := wholeDesign(t, spec, 0)
		if got := mustSpec(t, d.blocks); got != printed || d.Threshold() != 2 || d.Sigma() != 5 {
			t.Errorf("got %s with τ = %d and σ = %d", got, d.Threshold(), d.Sigma())
		}
		if got := d.Cutsets(0); !reflect.DeepEqual(got, [][]int{{3, 6, 9}, {4, 7, 10}, {5, 8, 11}}) {
			t.Errorf("cutsets are %v", got)
		}
		for seat := range 12 {
			const p = 0.3
			counts := d.CountRepairSets(seat)
			wantCounts(t, "AG(2,3)", counts, map[int]int64{3: 27})
			if listed := len(slices.Collect(d.MinimalRepairSets(seat))); listed != 27 || !near(counts.Expected(p), 27*p*p*p) {
				t.Errorf("seat %d lists %d sets, and E(p) = %v", seat, listed, counts.Expected(p))
			}
			if got := d.Reliability(seat, p).Probability; !near(got, 0.657*0.657*0.657) {
				t.Errorf("seat %d has R(p) = %v", seat, got)
			}
		}
	}
}

// Example 3.8, with B_i in seat i and A_2 last.
func TestCutsetsOfSQS8(t *testing.T) {
	d := wholeDesign(t, mustSpec(t, [][]int{
		{1, 2, 3, 4}, {1, 2, 5, 6}, {1, 2, 7, 8}, {1, 3, 5, 7}, {1, 3, 6, 8}, {1, 4, 5, 8}, {1, 4, 6, 7},
		{3, 4, 7, 8}, {3, 4, 5, 6}, {2, 4, 6, 8}, {2, 4, 5, 7}, {2, 3, 6, 7}, {2, 3, 5, 8}, {5, 6, 7, 8},
	}), 0)
	want := [][]int{{1, 2, 3, 4, 5, 6}, {1, 2, 9, 10, 11, 12}, {3, 4, 7, 8, 11, 12}, {5, 6, 7, 8, 9, 10}}
	if got := d.Cutsets(0); !reflect.DeepEqual(got, want) || d.Threshold() != 2 || d.Sigma() != 6 {
		t.Errorf("cutsets are %v, τ = %d and σ = %d", got, d.Threshold(), d.Sigma())
	}
}

// Example 3.13.
func TestRepairSetsOfSQS10(t *testing.T) {
	var blocks [][]int
	for _, base := range [][]int{{1, 2, 4, 5}, {1, 2, 3, 7}, {1, 3, 5, 8}} {
		for i := range 10 {
			blocks = append(blocks, []int{(base[0] + i) % 10, (base[1] + i) % 10, (base[2] + i) % 10, (base[3] + i) % 10})
		}
	}
	for _, spec := range []Spec{mustSpec(t, blocks), "sqs:10"} {
		const p = 0.7
		counts := wholeDesign(t, spec, 2).CountRepairSets(0)
		wantCounts(t, "SQS(10)", counts, map[int]int64{2: 27, 3: 396, 4: 16})
		if got := counts.Expected(p); !near(got, 27*p*p+396*p*p*p+16*p*p*p*p) {
			t.Errorf("E(p) = %v", got)
		}
	}
}

// Theorems 3.1, 3.10 and 3.14, and Table 1, as printed.
func TestQuadrupleSystemFormulas(t *testing.T) {
	for _, v := range []int64{10, 14, 16, 20, 26, 28, 32} {
		d := wholeDesign(t, Spec(fmt.Sprint("sqs:", v)), 2)
		if d.Sigma() != 6 {
			t.Errorf("%s has σ = %d", d.spec, d.Sigma())
		}
		r1, r2 := (v-1)*(v-2)/6, (v-2)/2
		q := func(e int64) float64 { return math.Pow(0.95, float64(e)) }
		want := 1 - 4*q(r1-1) + 6*q(2*r1-r2-1) - 4*q(3*r1-3*r2) + q(4*r1-6*r2+2)
		if got := d.Reliability(0, 0.05).Probability; !near(got, want) {
			t.Errorf("%s: R(p) = %v, want %v", d.spec, got, want)
		}
		pair, point := r2-1, r1-3*r2+2
		three := 2 * (r2 - 1) * (3*r1*r1 - 12*r1*r2 + 6*r1 + 11*r2*r2 - 10*r2 + 2)
		if table := 4*pair*pair*pair + 12*pair*pair*point + 6*pair*point*point; table != three {
			t.Errorf("%s: Table 1 gives %d sets of three, and Theorem 3.14 %d", d.spec, table, three)
		}
		counts := map[int]int64{2: 3 * pair * pair, 3: three, 4: point * point * point * point}
		wantCounts(t, string(d.spec), d.CountRepairSets(0), counts)
		wantCounts(t, string(d.spec)+" by search", d.searchRepairSets(0, maxCountSteps), counts)
	}
}

// Theorems 3.2 and 3.3, Corollary 3.4 and Remark 3.5, and the one more that a
// projective plane gives because its lines all meet.
func TestSupportedThresholds(t *testing.T) {
	for spec, want := range map[Spec][]Support{
		"sts:15":       {{1, 3}, {2, 5}},
		"sqs:16":       {{1, 4}, {2, 6}},
		"affine:4":     {{1, 4}, {2, 7}, {3, 9}},
		"affine:7":     {{1, 7}, {2, 13}, {3, 18}, {4, 22}},
		"projective:2": {{1, 3}, {2, 5}, {3, 6}},
		"projective:4": {{1, 5}, {2, 9}, {3, 12}, {4, 14}},
		"inversive:5":  {{1, 6}, {2, 10}},
		"inversive:7":  {{1, 8}, {2, 14}, {3, 18}},
		"inversive:11": {{1, 12}, {2, 22}, {3, 30}},
		"inversive:13": {{1, 14}, {2, 26}, {3, 36}, {4, 44}},
	} {
		d := wholeDesign(t, spec, 0)
		if got, complete := d.Thresholds(); !complete || !slices.Equal(got, want) || d.Threshold() != len(want) {
			t.Errorf("%s supports %v (complete: %v) and takes %d, want %v", spec, got, complete, d.Threshold(), want)
		}
	}
}

// The proof of Theorem 3.2 says τ = 2 where it means 3.
func TestErratumThresholdOfTheorem32(t *testing.T) {
	const k, strength = 4, 2
	d := wholeDesign(t, "affine:4", 3)
	fewest, most := unionRange(d.blocks)
	if sigma := 3*k - 3*(strength-1); d.Sigma() != sigma || fewest[3] < sigma || most[2] >= sigma {
		t.Errorf("σ = %d; three blocks hold at least %d points and two at most %d", d.Sigma(), fewest[3], most[2])
	}
}

// The last sign of Theorem 3.11 is (−1)^k. As printed, it would give 29/64.
func TestErratumSignOfTheorem311(t *testing.T) {
	if r := (steiner{2, 7, 3}).reliability(0.5); r.Probability != 27.0/64 || r.Failure != 37.0/64 {
		t.Errorf("got %v", r)
	}
}

// In a float64, the alternating sum of Theorem 3.11 cancels to noise for large
// k or small p. For t = 2 it must equal the product of Theorem 2.3.
func TestErratumCancellation(t *testing.T) {
	for _, q := range []int{2, 13, 43} {
		for _, p := range []float64{1e-7, 1e-3, 0.05, 0.5} {
			want := math.Pow(-math.Expm1(float64(q)*math.Log1p(-p)), float64(q+1))
			if got := (steiner{2, q*q + q + 1, q + 1}).reliability(p).Probability; !near(got, want) {
				t.Errorf("order %d: R(%v) = %v, want %v", q, p, got, want)
			}
		}
	}
	d := wholeDesign(t, "inversive:9", 2)
	for _, p := range []float64{1e-30, 1e-6, 0.01, 0.9} {
		if got, want := d.Reliability(0, p), anonymous(t, d).Reliability(0, p); !near(got.Probability, want.Probability) || !near(got.Failure, want.Failure) {
			t.Errorf("at %v the theorem gives %v, and a sum of positive terms %v", p, got, want)
		}
	}
}

func TestTinyFiguresKeepTheirDigits(t *testing.T) {
	for _, c := range []struct {
		spec    Spec
		p, want float64
	}{{"inversive:7", 0.9, 8e-55}, {"sts:55", 0.99, 3e-52}, {"sts:7", 0.999999999999, 3e-24}} {
		if got := wholeDesign(t, c.spec, 2).Reliability(0, c.p).Failure; !near(got, c.want) {
			t.Errorf("%s: 1 − R(%v) = %v, want %v", c.spec, c.p, got, c.want)
		}
	}
	huge := SetCounts{BySize: map[int]*big.Int{400: new(big.Int).Exp(big.NewInt(10), big.NewInt(401), nil)}}
	if got := huge.Expected(0.1); !near(got, 10) {
		t.Errorf("10^401 · 0.1^400 = %v", got)
	}
}
