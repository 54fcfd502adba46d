package repair

import (
	"errors"
	"math"
	"strings"
	"sync"
	"testing"

	"github.com/strew/strew/internal/base/errkind"
)

var canonicalSpecs = map[string]Spec{
	" Subsets ":           Subsets,
	"STS: 007":            "sts:7",
	"inversive:3^2":       "inversive:3",
	"inversive:3^3":       "inversive:3^3",
	"blocks:9, 4/4,7/7,9": "blocks:0,2/0,1/1,2",
}

func TestSpecsBecomeCanonical(t *testing.T) {
	for text, want := range canonicalSpecs {
		if got, err := ParseSpec(text); got != want || err != nil {
			t.Errorf("%q: got %q, %v; want %q", text, got, err, want)
		}
	}
}

func TestBadListsOfBlocks(t *testing.T) {
	for text, want := range map[string]string{
		"blocks:":        "block 0 has",
		"blocks:0,1//2":  "block 1 has",
		"blocks:0,1/2,x": `block 1 has "x"`,
		"blocks:0,-1":    `"-1"`,
		"blocks:0/1,1":   "block 1 has point 1 twice",
	} {
		_, err := ParseSpec(text)
		wantInvalid(t, err, want)
	}
	wide := make([]int, 256)
	for x := range wide {
		wide[x] = x
	}
	_, err := SpecOf([][]int{wide})
	wantInvalid(t, err, "256 points")
}

func TestProbabilitiesAtAndPastTheEnds(t *testing.T) {
	for _, s := range []*Sharing{mustSharing(t, Subsets, 5, 2), mustSharing(t, "sqs:8", 14, 2), mustSharing(t, "sqs:8", 9, 2)} {
		if s.design.Reliability(0, 0).Probability != 0 || s.design.Reliability(0, 1).Probability != 1 {
			t.Errorf("%s: R(0) = %v and R(1) = %v", name(s), s.design.Reliability(0, 0).Probability, s.design.Reliability(0, 1).Probability)
		}
		for _, p := range []float64{-0.1, 1.1, math.NaN()} {
			if _, r := s.design.WorstSeat(p); !math.IsNaN(r.Probability) || !math.IsNaN(s.design.CountRepairSets(0).Expected(p)) {
				t.Errorf("%s: R(%v) = %v", name(s), p, r)
			}
			_, err := Choose(5, 2, p)
			wantInvalid(t, err, "probability")
		}
	}
	if seat, r := mustSharing(t, "blocks:0/0,1", 2, 1).design.WorstSeat(1); seat != 1 || r.Probability != 0 {
		t.Errorf("the worst seat is %d with %v", seat, r)
	}
}

func TestMemoComputesOnceAndStaysBounded(t *testing.T) {
	var m memo[int, *int]
	fresh := func(key int) (*int, error) { return &key, nil }
	results := make([]*int, 8)
	var wg sync.WaitGroup
	for i := range results {
		wg.Go(func() { results[i], _ = m.get(-1, fresh) })
	}
	wg.Wait()
	for _, result := range results {
		if result != results[0] {
			t.Error("one key was computed twice")
		}
	}
	for key := range 3 * memoEntries {
		if got, _ := m.get(key, fresh); *got != key || len(m.results) > memoEntries {
			t.Fatalf("key %d gives %d, with %d remembered", key, *got, len(m.results))
		}
	}
}

func FuzzSpec(f *testing.F) {
	for text := range canonicalSpecs {
		f.Add(text, uint8(3), uint8(2))
	}
	f.Add("blocks:0,1/0,2/0,3/1,2/1,3/2,3", uint8(4), uint8(2))
	f.Fuzz(func(t *testing.T, text string, n, threshold uint8) {
		spec, err := ParseSpec(text)
		if err != nil {
			if !errors.Is(err, errkind.Invalid) || strings.ContainsAny(err.Error(), "\n\x1b") {
				t.Fatalf("%q gives %q", text, err)
			}
			return
		}
		if again, err := ParseSpec(string(spec)); again != spec || err != nil {
			t.Fatalf("%q reads back as %q, %v", spec, again, err)
		}
		s, err := NewSharing(spec, int(n%13), int(threshold%13))
		if err != nil {
			return
		}
		if fewest, most := unionRange(s.design.blocks); fewest[s.Threshold()] < s.Sigma() || most[s.Threshold()-1] >= s.Sigma() {
			t.Fatalf("%s breaks a condition with σ = %d", name(s), s.Sigma())
		}
	})
}
