package model

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/repair"
)

var fourOfSix = plan.Plan{Scheme: plan.Disperse, M: 4, N: 6, Threshold: 3, Design: repair.Subsets, Replicas: 5, ReadQuorum: 3}

func live(t *testing.T, spec rig.Spec, pl plan.Plan, rates FailureRates, years float64) History {
	t.Helper()
	c, random, objects := New(spec), rand.New(rand.NewPCG(1, 2)), make([]*Object, 64)
	for i := range objects {
		var err error
		if objects[i], err = c.Place(pl, random); err != nil {
			t.Fatal(err)
		}
	}
	h, err := c.Live(t.Context(), objects, rates, years, random)
	if err != nil {
		t.Fatal(err)
	}
	return h
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got/want-1) <= tolerance) {
		t.Errorf("%s is %g, want %g", what, got, want)
	}
}

func TestIndependentFailuresGiveThePlannersFigures(t *testing.T) {
	h, want := live(t, rig.Spec{Nodes: 20}, fourOfSix, FailureRates{P: 0.9, Outage: 10 * time.Hour}, 100), plan.Predict(fourOfSix, 20, 0.9, 0.9)
	near(t, "the unreadable share", h.Unreadable.Mean, want.ReadUnavailability, 0.03)
	near(t, "the unwritable share", h.Unwritable.Mean, want.WriteUnavailability, 0.03)
	if h.Losses != 0 || h.Outages == 0 || !(h.Unreadable.Low < h.Unreadable.Mean && h.Unreadable.Mean < h.Unreadable.High) {
		t.Errorf("got %+v", h)
	}
}

func TestFailuresTogetherKeepANodesAvailability(t *testing.T) {
	single := plan.Plan{Scheme: plan.Replicate, Replicas: 1, ReadQuorum: 1}
	h := live(t, rig.Spec{Nodes: 9}, single, FailureRates{P: 0.9, Outage: 10 * time.Hour, Together: 0.5, Groups: 3}, 200)
	near(t, "the unreadable share", h.Unreadable.Mean, 0.1, 0.03)
}

func TestObjectsSpreadOverZonesFailOnlyWithTwoOfThem(t *testing.T) {
	spec := rig.Spec{Nodes: 9, Zones: []cluster.Zone{"a", "b", "c"}}
	h := live(t, spec, fourOfSix, FailureRates{P: 0.9, Outage: 10 * time.Hour, Together: 1, Groups: 3}, 300)
	near(t, "the unreadable share", h.Unreadable.Mean, 3*0.1*0.1*0.9+0.1*0.1*0.1, 0.05)
}

func TestSlowRepairLosesWhatThePlannerEstimates(t *testing.T) {
	const years, rate, repairTime = 50_000, 0.3, 15 * 24 * time.Hour
	h := live(t, rig.Spec{Nodes: 12}, fourOfSix, FailureRates{P: 1, Outage: time.Hour, DiskFailure: rate, RepairTime: repairTime}, years)
	want, err := plan.YearlyLoss(fourOfSix, 12, rate, repairTime)
	if err != nil {
		t.Fatal(err)
	}
	near(t, "the yearly loss", float64(h.Losses)/64/years, want, 0.15)
}

func TestWritesCountTheFallback(t *testing.T) {
	spec := rig.Spec{Nodes: 6, Zones: []cluster.Zone{"a", "b", "c"}}
	h := live(t, spec, fourOfSix, FailureRates{P: 0.9, Outage: 10 * time.Hour, Together: 1, Groups: 3}, 100)
	near(t, "the unwritable share", h.Unwritable.Mean, 3*0.1*0.1*0.9+0.1*0.1*0.1, 0.1)
}
