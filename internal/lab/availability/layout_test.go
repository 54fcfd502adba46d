package availability

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
)

func layoutOf(nodes, zones int) *Layout {
	spec := rig.Spec{Nodes: nodes}
	for zone := range zones {
		spec.Zones = append(spec.Zones, cluster.Zone(fmt.Sprint("zone", zone)))
	}
	return NewLayout(WholeRoster(spec))
}

// chancesOf returns each pattern's probability, by going through every state of
// every zone and every node.
func chancesOf(nodes, zones int, odds Odds) []float64 {
	chances := make([]float64, 1<<nodes)
	of := func(down Set, all int, up float64) float64 {
		return math.Pow(1-up, float64(down.Len())) * math.Pow(up, float64(all-down.Len()))
	}
	for zonesDown := range First(zones) + 1 {
		var inThem Set
		for node := range nodes {
			if zonesDown.Has(node % zones) {
				inThem |= SetOf(node)
			}
		}
		for nodesDown := range First(nodes) + 1 {
			chances[inThem|nodesDown] += of(zonesDown, zones, odds.Zone) * of(nodesDown, nodes, odds.Node)
		}
	}
	return chances
}

func near(got, want float64) bool { return math.Abs(got-want) <= 1e-9*want }

func TestAPatternWeighsItsProbabilityUnderZonesAndNodes(t *testing.T) {
	for _, c := range []struct{ nodes, zones int }{{5, 1}, {6, 2}, {6, 3}, {7, 3}, {9, 3}, {7, 5}, {5, 5}} {
		for _, odds := range []Odds{{0.99, 0.999}, {0.6, 0.7}, Independent(0.9)} {
			l, chances := layoutOf(c.nodes, c.zones), chancesOf(c.nodes, c.zones, odds)
			given, failing, holderUp := l.given(0), 0.0, 0.0
			for down, want := range chances {
				if got := l.chance(l.classes[l.classOf(Set(down))], odds); !near(got, want) {
					t.Fatalf("%+v at %+v: %b has %g, want %g", c, odds, down, got, want)
				}
				if fails(Set(down)) {
					failing += want
				}
				if !Set(down).Has(0) {
					holderUp += want
				}
			}
			for down := 0; down < len(chances); down += 2 {
				if got := given.chance(given.classes[given.classOf(Set(down))], odds); !near(got, chances[down]/holderUp) {
					t.Fatalf("%+v at %+v: with node 0 up, %b has %g, want %g", c, odds, down, got, chances[down]/holderUp)
				}
			}
			tally := tallyIn(l, l.Patterns(len(chances), odds, rand.New(rand.NewPCG(1, 1))))
			if got, untried := tally.Unavailability(odds), tally.Untried(odds); !near(got, failing) || untried != 0 {
				t.Errorf("%+v at %+v: all patterns give %g and leave %g, want %g", c, odds, got, untried, failing)
			}
		}
	}
}

func TestEvenTheLeastSampleHasAWholeZoneDown(t *testing.T) {
	odds := Odds{0.99, 0.999}
	for _, c := range []struct{ nodes, zones, budget int }{{12, 3, 13}, {12, 3, 256}, {30, 3, 31}, {64, 2, 65}, {64, 20, 256}} {
		l := layoutOf(c.nodes, c.zones)
		patterns := l.Patterns(c.budget, odds, rand.New(rand.NewPCG(1, 1)))
		if distinct := slices.Compact(slices.Clone(patterns)); len(distinct) != c.budget || len(patterns) != c.budget {
			t.Errorf("%+v: %d patterns, %d of them distinct", c, len(patterns), len(distinct))
		}
		tried := slices.DeleteFunc(l.zones(), func(zone Set) bool { return !slices.Contains(patterns, zone) })
		if len(tried) == 0 || c.budget > 20*c.nodes && len(tried) < c.zones {
			t.Errorf("%+v: %d zones are down alone in some pattern", c, len(tried))
		}
	}
}

func TestASampleWithZonesIsUnbiasedAndSaysWhatItLeftOut(t *testing.T) {
	const runs, nodes, zones, budget = 300, 11, 3, 200
	odds := Odds{0.8, 0.9}
	l, chances := layoutOf(nodes, zones), chancesOf(nodes, zones, odds)
	want, sum, missed := 0.0, 0.0, 0
	for down, chance := range chances {
		if fails(Set(down)) {
			want += chance
		}
	}
	for seed := range uint64(runs) {
		patterns := l.Patterns(budget, odds, rand.New(rand.NewPCG(seed, 1)))
		tally, untried := tallyIn(l, patterns), 1.0
		for _, down := range patterns {
			untried -= chances[down]
		}
		if got := tally.Untried(odds); !near(got, untried) {
			t.Fatalf("seed %d: it left out %g, and says %g", seed, untried, got)
		}
		sum += tally.Unavailability(odds)
		if low, high := tally.Interval(odds, 0.05); want < low || want > high {
			missed++
		}
	}
	if missed > runs/20 || math.Abs(sum/runs/want-1) > 0.04 {
		t.Errorf("for %g: %d of %d intervals miss, and the mean estimate is %g", want, missed, runs, sum/runs)
	}
}

func TestThePatternsOfAClassAreDrawnAlike(t *testing.T) {
	const each = 100
	l, random := layoutOf(8, 3), rand.New(rand.NewPCG(1, 1))
	c := l.classes[l.classOf(SetOf(0, 3, 6, 1, 2))] // a zone of three, and two other nodes
	counts := map[Set]int{}
	for range each * int(c.patterns) {
		counts[l.draw(c, 1, random)[0]]++
	}
	for _, down := range l.list(c) {
		if math.Abs(float64(counts[down]-each)) > 4*math.Sqrt(each) {
			t.Errorf("%b was drawn %d times, and should be about %d", down, counts[down], each)
		}
	}
	if len(counts) != 18 || c.patterns != 18 {
		t.Errorf("%d of %g patterns were drawn, want 18", len(counts), c.patterns)
	}
}
