package simulate

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/lab/availability"
	"github.com/strew/strew/plan"
)

// measureWith runs in virtual time, so that a loaded machine cannot cause a timeout.
func measureWith(t *testing.T, o AvailabilityOptions, predict availability.Predictor) (r *AvailabilityResult) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		var err error
		r, err = runAvailability(t.Context(), o, predict)
		time.Sleep(time.Hour) // for gossip's last timers
		if err != nil {
			t.Fatal(err)
		}
	})
	return r
}

func measureAgreeing(t *testing.T, o AvailabilityOptions) *AvailabilityResult {
	t.Helper()
	r := measureWith(t, o, availability.Predict)
	if r.Mismatches > 0 {
		t.Fatalf("%d mismatches:\n%s", r.Mismatches, strings.Join(r.Examples, "\n"))
	}
	return r
}

func wantFigure(t *testing.T, what string, got, want float64) {
	t.Helper()
	if !(math.Abs(got-want) <= 1e-9*want) {
		t.Errorf("%s is %g, want %g", what, got, want)
	}
}

func TestRealNodesFailExactlyWhenPredicted(t *testing.T) {
	for name, c := range map[string]struct {
		nodes               int
		goal                plan.Goal
		read, write, repair float64 // the shares of all patterns that fail
	}{
		"disperse":         {4, plan.Goal{M: 2, N: 4, Threshold: 3, Replicas: 4, ReadQuorum: 2}, 11. / 16, 11. / 16, 15. / 16},
		"share":            {4, plan.Goal{Scheme: plan.Share, N: 4, Threshold: 2, Replicas: 4, ReadQuorum: 2}, 5. / 16, 11. / 16, 12. / 16},
		"replicate":        {4, plan.Goal{Scheme: plan.Replicate, Replicas: 3, ReadQuorum: 2}, 8. / 16, 8. / 16, 0},
		"r = 1":            {3, plan.Goal{M: 1, N: 3, Threshold: 1, Replicas: 3, ReadQuorum: 1}, 1. / 8, 7. / 8, 5. / 8},
		"no repair at all": {3, plan.Goal{M: 3, N: 3, Replicas: 3, ReadQuorum: 2}, 7. / 8, 7. / 8, 1},
		"one node":         {1, plan.Goal{}, 1. / 2, 1. / 2, 0},
	} {
		t.Run(name, func(t *testing.T) {
			r := measureAgreeing(t, AvailabilityOptions{Cluster: Cluster{On: Memory, Nodes: c.nodes, Goal: c.goal}, Objects: 2})
			if !r.Exhaustive || r.Patterns != 1<<c.nodes {
				t.Errorf("it tried %d patterns", r.Patterns)
			}
			wantFigure(t, "read", r.Read.At(0.5).Measured, c.read)
			wantFigure(t, "write", r.Write.At(0.5).Measured, c.write)
			wantFigure(t, "repair", r.Repair.At(0.5).Measured, c.repair)
		})
	}
}

func TestAModelThatIsOffByOneIsCaught(t *testing.T) {
	goal := plan.Goal{M: 2, N: 4, Threshold: 2, Replicas: 3, ReadQuorum: 2}
	for _, c := range []struct {
		name string
		op   availability.Op
		skew func(pl *plan.Plan, nodes *int)
	}{
		{"need + 1", availability.Read, func(pl *plan.Plan, _ *int) { pl.M++ }},
		{"r − 1", availability.Read, func(pl *plan.Plan, _ *int) { pl.ReadQuorum-- }},
		{"w + 1", availability.Write, func(pl *plan.Plan, _ *int) { pl.ReadQuorum-- }},
		{"ack − 1", availability.Write, func(_ *plan.Plan, nodes *int) { *nodes++ }},
		{"m + 1", availability.Repair, func(pl *plan.Plan, _ *int) { pl.M++ }},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := measureWith(t, AvailabilityOptions{Cluster: Cluster{On: Memory, Nodes: 4, Goal: goal}, Objects: 1, Brief: true},
				func(s availability.Series, probe availability.Probe, nodes int) (func(availability.Set) bool, error) {
					if s.Op == c.op {
						c.skew(&s.Plan, &nodes)
					}
					return availability.Predict(s, probe, nodes)
				})
			m := map[availability.Op]Measurement{availability.Read: r.Read, availability.Write: r.Write, availability.Repair: r.Repair}[c.op]
			if m.Mismatches == 0 || m.Mismatches != r.Mismatches || m.Predicted == m.Measured || !strings.HasPrefix(r.Examples[0], "a "+string(c.op)) {
				t.Errorf("%d mismatches, %d of them in %s: %+v %q", r.Mismatches, m.Mismatches, c.op, m.Figures, r.Examples)
			}
		})
	}
}

func TestEachPaperIsMeasuredOnItsOwn(t *testing.T) {
	goal := plan.Goal{P: 0.5, Reads: new(0.95), M: 2, N: 7, Threshold: 2, Design: "projective:2", Replicas: 5, ReadQuorum: 3}
	r := measureAgreeing(t, AvailabilityOptions{Cluster: Cluster{On: Model, Nodes: 8, Goal: goal}, Years: Years{Count: 0.01}})
	wantFigure(t, "1 − P_d(2, 7)", r.Dispersal.Schemes[0].Measured, 8.0/128)
	// The Fano plane: each of a line's three points is on two other lines.
	wantFigure(t, "1 − R(½)", r.RepairSets.Measured, 1-27.0/64)
	wantFigure(t, "E(½)", r.RepairSets.MeasuredExpected, 1)
	if !maps.Equal(r.RepairSets.MeasuredBySize, map[int]int{3: 8}) {
		t.Errorf("the minimal repair sets are %v", r.RepairSets.MeasuredBySize)
	}
	wantFigure(t, "r = 1", r.Quorums.Rows[0].Overall.Measured, 0.95/32+0.05*31/32)
	wantFigure(t, "majority", r.Quorums.Majority.Measured, 0.5)
	if r.Quorums.MeasuredBest != 1 || r.Quorums.PredictedBest != 1 {
		t.Errorf("r* is %d and %d", r.Quorums.PredictedBest, r.Quorums.MeasuredBest)
	}
}

func TestTwoSchemesCrossWhereSunAndShiehSay(t *testing.T) {
	r := measureAgreeing(t, AvailabilityOptions{Cluster: Cluster{On: Model, Nodes: 4, Goal: plan.Goal{M: 2, N: 4}}, Years: Years{Count: 1}})
	// (1, 2) and (2, 4) are equally reliable where 3p = 2.
	wantFigure(t, "the crossing", r.Dispersal.MeasuredCrossing, 2.0/3)
}

func TestTheChosenPlanWins(t *testing.T) {
	for _, goal := range []plan.Goal{{}, {Target: 0.999}} {
		r := measureAgreeing(t, AvailabilityOptions{Cluster: Cluster{On: Model, Goal: goal}, Compare: true, Brief: true})
		if c := r.Comparison; !c.ChosenWins || len(c.RunnersUp) != 3 || c.RunnersUp[0].Plan == r.Plan {
			t.Errorf("%+v: got %+v", goal, c)
		}
	}
}

func TestTheModelAgreesWithItsFormulasOnManyPlans(t *testing.T) {
	for nodes := 1; nodes <= 9; nodes++ {
		for _, goal := range []plan.Goal{{}, {Scheme: plan.Share}, {Scheme: plan.Replicate}, {ReadQuorum: 1}, {P: 0.6, Reads: new(0.0)}, {Threshold: min(nodes, 4)}} {
			t.Run(fmt.Sprint(nodes, goal.Scheme), func(t *testing.T) {
				measureAgreeing(t, AvailabilityOptions{Cluster: Cluster{On: Model, Nodes: nodes, Zones: nodes / 3, Goal: goal}, Objects: 4, Compare: true, Years: Years{Count: 0.01}})
			})
		}
	}
}

func TestASampleSeesRareOutagesAmongAThousandNodes(t *testing.T) {
	o := AvailabilityOptions{Cluster: Cluster{On: Model, Nodes: 1000, Seed: 7}, Patterns: 50_000, Brief: true}
	r := measureAgreeing(t, o)
	if f := r.Read.Figures; r.Exhaustive || r.Span >= 1000 || f.Planned > 1e-6 || f.Low > f.Planned || f.High < f.Planned || math.Abs(f.Measured/f.Planned-1) > 0.3 {
		t.Errorf("over %d nodes, reads gave %+v", r.Span, f)
	}
	if again := measureAgreeing(t, o); again.Read.Figures != r.Read.Figures {
		t.Errorf("the same seed gave %+v, and then %+v", r.Read.Figures, again.Read.Figures)
	}
}

func TestYearsShowWhatIndependenceHides(t *testing.T) {
	years := Years{Count: 100, Outage: 10 * time.Hour, Together: 0.3, DiskFailure: 0.3}
	r := measureAgreeing(t, AvailabilityOptions{Cluster: Cluster{On: Model, Goal: plan.Goal{P: 0.97}}, Years: years})
	independent, together, prompt, slow := r.Years.Scenarios[0], r.Years.Scenarios[1], r.Years.Scenarios[2], r.Years.Scenarios[3]
	if math.Abs(independent.Read.Measured/independent.Read.Planned-1) > 0.3 || together.Read.Low < 3*independent.Read.High ||
		slow.Read.Low < 2*prompt.Read.High || slow.Losses <= prompt.Losses {
		t.Errorf("got %+v", r.Years.Scenarios)
	}
}

func TestARunThatCannotWorkIsRefusedBeforeItStarts(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	model := Cluster{On: Model}
	for want, o := range map[string]AvailabilityOptions{
		"no kind of cluster":     {Cluster: Cluster{On: "cloud"}},
		"at most 64 nodes":       {Cluster: Cluster{Nodes: 65}},
		"at most 7 nodes":        {Cluster: Cluster{On: Docker, Nodes: 8}},
		"give 1 to 10000":        {Cluster: Cluster{On: Model, Nodes: 10_001}},
		"cannot be in 8 zones":   {Cluster: Cluster{Zones: 8}},
		"no docker command":      {Cluster: Cluster{On: Docker}},
		"cannot read -1 objects": {Objects: -1},
		"--patterns 8 or more":   {Patterns: 7},
		"too many to finish on":  {Cluster: Cluster{Nodes: 20}, Patterns: 1 << 20},
		"spans at most 64":       {Cluster: Cluster{On: Model, Nodes: 500, Goal: plan.Goal{M: 60, N: 70, Threshold: 1}}},
		"use --on model":         {Years: Years{Count: 1}},
		"give --years":           {Cluster: model, Years: Years{Count: math.Inf(1)}},
		"NaN years":              {Cluster: model, Years: Years{Count: math.NaN()}},
		"a second to a year":     {Cluster: model, Years: Years{Outage: -time.Hour}},
	} {
		if _, err := RunAvailability(t.Context(), o); !errors.Is(err, client.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an invalid input with %q", err, want)
		}
	}
}

// The bubble ends only if every node has.
func TestAnInterruptedAvailabilityRunEndsItsNodes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		_, err := RunAvailability(ctx, AvailabilityOptions{Cluster: Cluster{On: Memory, Nodes: 3}, Brief: true, Progress: func(int, int) { cancel() }})
		if time.Sleep(time.Hour); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
	})
}
