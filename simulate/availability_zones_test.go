package simulate

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/strew/strew/internal/lab/availability"
	"github.com/strew/strew/internal/test/tier"
	"github.com/strew/strew/plan"
)

// wantPromiseKept holds a run's reads and writes to within a tenth of what a roster is promised.
func wantPromiseKept(t *testing.T, r *AvailabilityResult) {
	t.Helper()
	promised := plan.EvenRoster(r.Nodes, r.Zones).Predict(r.Plan, r.Goal)
	for m, want := range map[*Measurement]float64{&r.Read: promised.ReadUnavailability, &r.Write: promised.WriteUnavailability, &r.Overall: promised.Unavailability} {
		if !(math.Abs(m.Measured/want-1) <= 0.1) {
			t.Errorf("%d nodes in %d zones under %+v, seed %d: measured %g, and %g was promised", r.Nodes, r.Zones, r.Plan, r.Seed, m.Measured, want)
		}
		wantFigure(t, "the planner's figure", m.Planned, want)
	}
}

func wantEveryZoneSurvived(t *testing.T, r *AvailabilityResult) {
	t.Helper()
	for z, got := range r.ZoneOutages {
		if want := (ZoneOutage{fmt.Sprint("zone", z+1), 16, 16, 2, 2, true, true}); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
	if len(r.ZoneOutages) != r.Zones {
		t.Errorf("it failed %d zones", len(r.ZoneOutages))
	}
}

func TestRealNodesInThreeZonesKeepThePromiseInEveryPattern(t *testing.T) {
	for _, nodes := range []int{6, 9} {
		t.Run(fmt.Sprint(nodes), func(t *testing.T) {
			if nodes > 6 {
				tier.OnlyThorough(t)
			}
			r := measureAgreeing(t, AvailabilityOptions{Cluster: Cluster{On: Memory, Nodes: nodes, Zones: 3}, Brief: true})
			if r.Patterns != 1<<nodes || r.FallbackM == 0 || r.Plan.Overhead() != 1.5 {
				t.Errorf("it tried %d patterns of %+v, with the fallback %d", r.Patterns, r.Plan, r.FallbackM)
			}
			wantPromiseKept(t, r)
			wantEveryZoneSurvived(t, r)
		})
	}
}

func TestAModelWithoutTheFallbackIsCaught(t *testing.T) {
	on := Model
	if tier.Thorough() {
		on = Memory
	}
	r := measureWith(t, AvailabilityOptions{Cluster: Cluster{On: on, Nodes: 6, Zones: 3}, Objects: 1, Brief: true},
		func(s availability.Series, probe availability.Probe, nodes int) (func(availability.Set) bool, error) {
			s.Fallback = 0
			return availability.Predict(s, probe, nodes)
		})
	// Every two of the six nodes leave w replicas and m′ + 1 nodes, but not ack.
	if r.Write.Mismatches != 15 || r.Mismatches != 15 || r.Write.Predicted < 10*r.Write.Measured || !strings.Contains(r.Examples[0], "it succeeded") {
		t.Errorf("%d mismatches: %+v %q", r.Mismatches, r.Write.Figures, r.Examples)
	}
}

func TestTheWeightsOfIndependentNodesMissThePromise(t *testing.T) {
	for _, nodes := range []int{6, 9} {
		o := AvailabilityOptions{Cluster: Cluster{On: Model, Nodes: nodes, Zones: 3}, Brief: true}
		zoned := measureAgreeing(t, o)
		pl := zoned.Plan
		o.Goal = plan.Goal{ZoneP: 1, M: pl.M, N: pl.N, Threshold: pl.Threshold, Replicas: pl.Replicas, ReadQuorum: pl.ReadQuorum}
		independent := measureAgreeing(t, o)
		if independent.Read.Failures != zoned.Read.Failures || independent.Overall.Measured > zoned.Overall.Planned/5 {
			t.Errorf("%d nodes: the same outcomes weigh %+v, and with zones %+v", nodes, independent.Overall, zoned.Overall)
		}
	}
}

// In these clusters one object can be many times as available as another.
func TestTheObjectsStandForAllPlacementsWhateverTheSeed(t *testing.T) {
	seeds := uint64(2)
	if tier.Thorough() {
		seeds = 20
	}
	for _, c := range []Cluster{
		{Nodes: 6, Zones: 3, Goal: plan.Goal{M: 2, N: 4, Replicas: 4, ReadQuorum: 2}},
		{Nodes: 9, Zones: 3, Goal: plan.Goal{M: 3, N: 5, Replicas: 4, ReadQuorum: 2}},
		{Nodes: 7, Zones: 3, Goal: plan.Goal{M: 3, N: 4, Replicas: 4, ReadQuorum: 2}},
		{Nodes: 7, Zones: 2, Goal: plan.Goal{M: 3, N: 5, Replicas: 5, ReadQuorum: 3}},
	} {
		for c.On = Model; c.Seed < seeds; c.Seed++ {
			wantPromiseKept(t, measureAgreeing(t, AvailabilityOptions{Cluster: c, Brief: true}))
		}
	}
}

func TestRealObjectsArePlacedInEveryShape(t *testing.T) {
	c := Cluster{On: Memory, Nodes: 4, Zones: 3, Goal: plan.Goal{M: 1, N: 2, Threshold: 1, Replicas: 2, ReadQuorum: 1}}
	onNodes := measureAgreeing(t, AvailabilityOptions{Cluster: c, Brief: true})
	wantPromiseKept(t, onNodes)
	c.On = Model
	wantFigure(t, "the reads on real nodes", onNodes.Read.Measured, measureAgreeing(t, AvailabilityOptions{Cluster: c, Brief: true}).Read.Measured)
}

func TestASampleOfALargeRosterSeesItsZonesFail(t *testing.T) {
	for _, c := range []Cluster{{Nodes: 300, Zones: 3}, {Nodes: 100, Zones: 80}} {
		c.On, c.Goal = Model, plan.Goal{M: 5, N: 8, Replicas: 7}
		r := measureAgreeing(t, AvailabilityOptions{Cluster: c, Patterns: 5000, Brief: true})
		if f := r.Read.Figures; r.Span >= c.Nodes || r.Untried <= 0 || math.Abs(f.Measured/f.Planned-1) > 0.3 {
			t.Errorf("over %d of %d nodes, with %g untried, reads gave %+v", r.Span, c.Nodes, r.Untried, f)
		}
	}
}
