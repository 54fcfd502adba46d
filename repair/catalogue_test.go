package repair

import (
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat/combin"
)

func wholeDesign(t testing.TB, spec Spec, threshold int) *Design {
	t.Helper()
	d, err := NewDesign(spec, 0, threshold)
	if err != nil {
		t.Fatal(err)
	}
	return d
}

// checkSteiner holds blocks against Definition 1.9 with λ = 1: no t points lie
// in two blocks, and there are enough blocks to reach all of them.
func checkSteiner(t *testing.T, e entry) {
	t.Helper()
	blocks := e.build()
	if want := combin.Binomial(e.v, e.t) / combin.Binomial(e.k, e.t); len(blocks) != want || e.replication(0) != want {
		t.Fatalf("%s has %d blocks and expects %d, want %d", e.spec, len(blocks), e.replication(0), want)
	}
	size := 1
	for range e.t {
		size *= e.v
	}
	seen, choices := make([]bool, size), combin.Combinations(e.k, e.t)
	for _, block := range blocks {
		if len(slices.Compact(slices.Clone(block))) != e.k || len(block) != e.k || !slices.IsSorted(block) || block[0] < 0 || block[e.k-1] >= e.v {
			t.Fatalf("%s has the block %v", e.spec, block)
		}
		for _, choice := range choices {
			key := 0
			for _, i := range choice {
				key = key*e.v + block[i]
			}
			if seen[key] {
				t.Fatalf("%s: %d points of %v lie in another block", e.spec, e.t, block)
			}
			seen[key] = true
		}
	}
}

func TestEveryConstructionIsASteinerSystem(t *testing.T) {
	entries := slices.Clone(storable())
	for _, name := range []string{"sts:999", "sts:997", "affine:16", "affine:25", "projective:27", "projective:32", "inversive:16", "inversive:2^3", "inversive:3^3", "inversive:4^3", "inversive:5^3"} {
		e, err := parseEntry(name)
		if err != nil {
			t.Fatal(err)
		}
		entries = append(entries, e)
	}
	for _, e := range entries {
		checkSteiner(t, e)
	}
}

func TestQuadrupleSystemsBuilt(t *testing.T) {
	want := []int{8, 10, 14, 16, 20, 22, 26, 28, 32, 34, 40, 44, 52, 56, 64, 68, 80, 82, 88, 104, 112, 128, 136, 160, 164}
	if got := families[1].orders(); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestAbsentOrdersSayWhyAndNameTheNearest(t *testing.T) {
	for text, want := range map[string][2]string{
		"sts:11":         {"cannot exist", "sts:9 or sts:13"},
		"sts:3":          {"too small", "sts:7"},
		"sts:2000000001": {"past the limit", "sts:1095"},
		"sqs:12":         {"cannot exist", "sqs:10 or sqs:14"},
		"sqs:38":         {"exists, but is not built", "sqs:34 or sqs:40"},
		"affine:6":       {"cannot exist", "affine:5 or affine:7"},
		"affine:1":       {"too small", "affine:2"},
		"projective:10":  {"cannot exist", "projective:9 or projective:11"},
		"projective:14":  {"cannot exist", "projective:13 or projective:16"},
		"projective:12":  {"not built", "projective:11 or projective:13"},
		"projective:47":  {"past the limit", "projective:43"},
		"inversive:12":   {"cannot exist", "inversive:11 or inversive:13"},
		"inversive:15":   {"not built", "inversive:13 or inversive:16"},
		"inversive:3^1":  {"exponent", "inversive:3"},
		"inversive:3^99": {"exponent", "inversive:3"},
		"sts:7^2":        {"whole number", "sts:7"},
		"sts:-7":         {"whole number", "sts:7"},
		"sts":            {"whole number", "sts:7"},
		"fano":           {"not a design", "subsets"},
	} {
		_, err := ParseSpec(text)
		wantInvalid(t, err, want[0])
		if err != nil && !strings.HasSuffix(err.Error(), " "+want[1]) {
			t.Errorf("%s: %q does not end in %q", text, err, want[1])
		}
	}
}
