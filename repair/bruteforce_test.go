package repair

import (
	"fmt"
	"maps"
	"math"
	"math/bits"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
)

// The references in this file try every set of seats, straight from the definitions.

// unionsOf returns the points held by each set of seats.
func unionsOf(blocks [][]int) []mask {
	held := make([]mask, 1<<len(blocks))
	for seats := 1; seats < len(held); seats++ {
		held[seats] = held[seats&(seats-1)]
		for _, x := range blocks[bits.TrailingZeros(uint(seats))] {
			held[seats] = held[seats].with(x)
		}
	}
	return held
}

// unionRange returns the fewest and the most points that each number of blocks hold.
func unionRange(blocks [][]int) (fewest, most []int) {
	fewest, most = slices.Repeat([]int{math.MaxInt}, len(blocks)+1), make([]int, len(blocks)+1)
	for seats, held := range unionsOf(blocks) {
		count := bits.OnesCount(uint(seats))
		fewest[count], most[count] = min(fewest[count], held.size()), max(most[count], held.size())
	}
	return fewest, most
}

func bruteRepair(d *Design, seat int, p float64) (r Reliability, minimal [][]int) {
	held := unionsOf(d.blocks)
	repairs := func(seats int) bool { return held[1<<seat].without(held[seats]).empty() }
	for seats := range held {
		if seats>>seat&1 != 0 {
			continue
		}
		members := slices.Collect(mask{uint64(seats)}.positions())
		chance := math.Pow(p, float64(len(members))) * math.Pow(1-p, float64(d.Seats()-1-len(members)))
		if !repairs(seats) {
			r.Failure += chance
			continue
		}
		r.Probability += chance
		if !slices.ContainsFunc(members, func(member int) bool { return repairs(seats &^ (1 << member)) }) {
			minimal = append(minimal, members)
		}
	}
	slices.SortFunc(minimal, slices.Compare)
	return r, minimal
}

// randomSpec has blocks of one size or of many, which may repeat and overlap in any way.
func randomSpec(t testing.TB, rng *rand.Rand) Spec {
	points, uniform := 2+rng.IntN(24), rng.IntN(3) > 0
	size := 1 + rng.IntN(points)
	blocks := make([][]int, 1+rng.IntN(9))
	for i := range blocks {
		if !uniform {
			size = 1 + rng.IntN(points)
		}
		blocks[i] = rng.Perm(points)[:size]
	}
	return mustSpec(t, blocks)
}

// smallSharings returns the catalogue's up to nine seats, some larger, and random ones.
func smallSharings(t *testing.T, rng *rand.Rand) []*Sharing {
	all := append(allSharings(9), mustSharing(t, "sqs:8", 14, 2), mustSharing(t, "inversive:2", 10, 2), mustSharing(t, "inversive:4", 12, 2))
	for range 300 {
		d := wholeDesign(t, randomSpec(t, rng), 1)
		all = append(all, mustSharing(t, d.spec, d.Seats(), 1))
	}
	return all
}

func TestReliabilityAndRepairSetsAgainstBruteForce(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for _, s := range smallSharings(t, rng) {
		d, p := s.Design(), []float64{1e-4, 0.2, 0.5, 0.9, 0.999}[rng.IntN(5)]
		worstSeat, worst := s.design.WorstSeat(p)
		for seat := range d.Seats() {
			want, minimal := bruteRepair(d, seat, p)
			label := fmt.Sprintf("%s seat %d p=%v", name(s), seat, p)
			if got := d.Reliability(seat, p); !got.Exact || !near(got.Probability, want.Probability) || !near(got.Failure, want.Failure) {
				t.Fatalf("%s: got %v, want %v", label, got, want)
			}
			if want.worseThan(worst) || seat == worstSeat && worst.worseThan(want) {
				t.Fatalf("%s has %v, but the worst is said to be seat %d with %v", label, want, worstSeat, worst)
			}
			if want.worseThan(d.disjointReliability(seat, p)) {
				t.Fatalf("%s: %v is below its lower bound", label, want)
			}
			if got := slices.SortedFunc(d.MinimalRepairSets(seat), slices.Compare); !reflect.DeepEqual(got, minimal) {
				t.Fatalf("%s: minimal repair sets are %v, want %v", label, got, minimal)
			}
			bySize, expected := map[int]int64{}, 0.0
			for _, set := range minimal {
				bySize[len(set)]++
				expected += math.Pow(p, float64(len(set)))
			}
			counts := d.CountRepairSets(seat)
			wantCounts(t, label, counts, bySize)
			if !near(counts.Expected(p), expected) {
				t.Fatalf("%s: E(p) = %v, want %v", label, counts.Expected(p), expected)
			}
		}
	}
}

func TestRepairSetIsASmallestOne(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 2))
	for _, s := range smallSharings(t, rng) {
		held := unionsOf(s.design.blocks)
		for range 10 {
			seat, up := rng.IntN(s.Seats()), rng.Int()|rng.Int()
			available := func(seat int) bool { return up>>seat&1 != 0 }
			var points []Point
			wanted := held[1<<seat]
			if rng.IntN(2) == 0 {
				points, wanted = []Point{}, mask{}
				for range rng.IntN(5) {
					x := s.Block(seat)[rng.IntN(len(s.Block(seat)))]
					points, wanted = append(points, x), wanted.with(int(x))
				}
			}
			smallest := math.MaxInt
			for seats := range held {
				if seats&^up == 0 && seats>>seat&1 == 0 && wanted.without(held[seats]).empty() {
					smallest = min(smallest, bits.OnesCount(uint(seats)))
				}
			}
			label := fmt.Sprintf("%s seat %d points %v up %b", name(s), seat, points, up%len(held))
			set, ok := s.RepairSet(seat, points, available)
			if ok != (smallest < math.MaxInt) || ok && len(set) != smallest {
				t.Fatalf("%s: got %v, %v; want %d seats", label, set, ok, smallest)
			}
			for member, sent := range set {
				for _, x := range sent {
					if member == seat || !available(member) || !held[1<<member].has(int(x)) || !wanted.has(int(x)) {
						t.Fatalf("%s: in %v, seat %d must not send point %d", label, set, member, x)
					}
					wanted = wanted.without(mask{}.with(int(x)))
				}
			}
			if again, _ := s.RepairSet(seat, points, available); ok && !wanted.empty() || !maps.EqualFunc(set, again, slices.Equal) {
				t.Fatalf("%s: got %v and then %v", label, set, again)
			}
		}
	}
	if set, ok := mustSharing(t, "affine:3", 12, 2).RepairSet(0, []Point{3}, nil); ok {
		t.Errorf("%v would hand a seat a point outside its block", set)
	}
}

func TestThresholdsAgainstBruteForce(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 3))
	var designs []*Design
	for range 3000 {
		designs = append(designs, wholeDesign(t, randomSpec(t, rng), 1))
	}
	for n := 4; n <= 14; n++ {
		for s := range sharingsOf(n, 1) {
			if s.Spec() != Subsets {
				designs = append(designs, s.design, anonymous(t, s.design))
			}
		}
	}
	for _, d := range designs {
		fewest, most := unionRange(d.blocks)
		var want []Support
		for threshold := 1; threshold <= d.Seats(); threshold++ {
			sigma, err := d.establish(threshold)
			_, proven := d.origin.provenSigma(threshold)
			if (err == nil) != (fewest[threshold] > most[threshold-1]) ||
				err == nil && (sigma > fewest[threshold] || sigma <= most[threshold-1] || !proven && sigma != fewest[threshold]) {
				t.Fatalf("%s n=%d τ=%d: got σ = %d, %v; τ blocks hold at least %d and τ − 1 at most %d", d.spec, d.Seats(), threshold, sigma, err, fewest[threshold], most[threshold-1])
			}
			if err == nil {
				want = append(want, Support{threshold, sigma})
				continue
			}
			lean, rich := newUnions(d.layout).extremes(threshold)
			if len(lean.seats) != threshold || len(rich.seats) != threshold-1 || pointsOf(d, lean.seats) != lean.points || pointsOf(d, rich.seats) != rich.points {
				t.Fatalf("%s τ=%d: %v and %v do not show why", d.spec, threshold, lean, rich)
			}
		}
		if got, complete := d.Thresholds(); !complete || !slices.Equal(got, want) {
			t.Fatalf("%s n=%d supports %v, want %v", d.spec, d.Seats(), got, want)
		}
	}
}

func pointsOf(d *Design, seats []int) int {
	points := map[int]bool{}
	for _, seat := range seats {
		for _, x := range d.blocks[seat] {
			points[x] = true
		}
	}
	return len(points)
}

func TestStarForestsAgainstSearch(t *testing.T) {
	for _, spec := range []Spec{"inversive:4", "inversive:5", "inversive:7", "inversive:4^3"} {
		d := wholeDesign(t, spec, 2)
		if got, want := d.CountRepairSets(1), d.searchRepairSets(1, maxCountSteps); fmt.Sprint(got) != fmt.Sprint(want) {
			t.Errorf("%s: the formula gives %v and the search %v", spec, got, want)
		}
	}
}

func TestWhatIsCutShortSaysSoAndIsABound(t *testing.T) {
	rng := rand.New(rand.NewPCG(4, 4))
	designs := []*Design{anonymous(t, wholeDesign(t, "inversive:5", 2))}
	for range 200 {
		designs = append(designs, wholeDesign(t, randomSpec(t, rng), 1))
	}
	shortCounts, shortReliabilities := 0, 0
	for _, d := range designs {
		all, exact := d.CountRepairSets(0), d.Reliability(0, 0.3)
		for steps := 1; steps < 10_000; steps *= 2 {
			got := d.searchRepairSets(0, steps)
			if !got.Exact {
				shortCounts++
			}
			for size := range len(d.blocks[0]) + 1 {
				var some, every int64
				if count := got.BySize[size]; count != nil {
					some = count.Int64()
				}
				if count := all.BySize[size]; count != nil {
					every = count.Int64()
				}
				if some > every || some < every && (got.Exact || size <= got.ExactUpTo) {
					t.Fatalf("%s in %d steps: got %v of %v", d.spec, steps, got, all)
				}
			}
			left := steps
			r := d.reliability(0, 0.3, &left)
			if !r.Exact {
				shortReliabilities++
			}
			if exact.worseThan(r) || r.Exact && r != exact {
				t.Fatalf("%s in %d steps: got %v of %v", d.spec, steps, r, exact)
			}
		}
	}
	if shortCounts < 100 || shortReliabilities < 100 {
		t.Errorf("only %d and %d were cut short", shortCounts, shortReliabilities)
	}
}

func TestChooseAgainstEveryDesign(t *testing.T) {
	for n := 1; n <= 16; n++ {
		for threshold := 1; threshold <= n; threshold++ {
			all := slices.Collect(sharingsOf(n, threshold))
			for _, p := range []float64{0.3, 0.9, 0.99, 0.9999} {
				got, err := Choose(n, threshold, p)
				if fits := len(all) > 0; fits != Fits(n, threshold) || fits != (err == nil) {
					t.Fatalf("n=%d τ=%d: %d designs fit, Fits says %v and Choose %v", n, threshold, len(all), Fits(n, threshold), err)
				}
				for _, other := range all {
					_, r := got.design.WorstSeat(p)
					_, otherR := other.design.WorstSeat(p)
					smaller := len(got.Block(0)) - len(other.Block(0))
					better := r.worseThan(otherR)
					if r.Probability >= 0.999 && smaller != 0 {
						better = smaller > 0 && otherR.Probability >= 0.999
					}
					if better {
						t.Fatalf("at %v, %s with %v beats %s with %v", p, name(other), otherR, name(got), r)
					}
				}
			}
		}
	}
}

func TestTrimmingIsFoundWheneverThereIsOne(t *testing.T) {
	for _, spec := range []Spec{"affine:2", "sts:7", "sts:9", "sqs:8", "projective:3", "inversive:2", "affine:4", "projective:4"} {
		whole := wholeDesign(t, spec, 1)
		// best[n] is the most holders that n blocks can give their scarcest point.
		best, holders := make([]int, whole.Seats()+1), make([]int, whole.Points())
		var extend func(from, n int)
		extend = func(from, n int) {
			best[n] = max(best[n], slices.Min(holders))
			for block := from; block < whole.Seats(); block++ {
				for _, x := range whole.blocks[block] {
					holders[x]++
				}
				extend(block+1, n+1)
				for _, x := range whole.blocks[block] {
					holders[x]--
				}
			}
		}
		extend(0, 0)
		for n := 1; n <= whole.Seats(); n++ {
			d, err := NewDesign(spec, n, 1)
			if (err == nil) != (best[n] >= 2) {
				t.Fatalf("%s n=%d: got %v, though the scarcest point can have %d holders", spec, n, err, best[n])
			}
			if err != nil {
				continue
			}
			if got := len(slices.MinFunc(d.holders, func(a, b []int) int { return len(a) - len(b) })); got != best[n] {
				t.Errorf("%s n=%d: the scarcest point has %d holders, and could have %d", spec, n, got, best[n])
			}
			rest := whole.blocks
			for _, block := range d.blocks {
				i := slices.IndexFunc(rest, func(b []int) bool { return slices.Equal(b, block) })
				if i < 0 {
					t.Fatalf("%s n=%d: %v is foreign, repeated or out of order", spec, n, block)
				}
				rest = rest[i+1:]
			}
		}
	}
}

func BenchmarkChooseCold(b *testing.B) {
	for _, sizes := range [][2]int{{6, 6}, {3, 16}, {255, 255}} {
		b.Run(fmt.Sprintf("n=%d-%d", sizes[0], sizes[1]), func(b *testing.B) {
			for b.Loop() {
				layouts.results, sharings.results = nil, nil
				for n := sizes[0]; n <= sizes[1]; n++ {
					if _, err := Choose(n, 3, 0.99); err != nil {
						b.Fatal(err)
					}
				}
			}
		})
	}
}
