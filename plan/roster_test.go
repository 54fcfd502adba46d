package plan_test

import (
	"errors"
	"math"
	"math/bits"
	"slices"
	"strings"
	"testing"
	"time"

	"gonum.org/v1/gonum/mat"

	"github.com/strew/strew/dispersal"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/tier"
	"github.com/strew/strew/plan"
)

func TestARosterWithoutZonesIsEqualNodes(t *testing.T) {
	r, goal := plan.EvenRoster(7, 0), plan.Goal{P: 0.97, ZoneP: 0.5}
	r[0].Capacity = 5
	pl := must.Have(r.Choose(goal))
	if pl != must.Have(plan.Choose(7, goal)) || r.Predict(pl, goal) != plan.Predict(pl, 7, 0.97, 0.9) ||
		must.Have(r.YearlyLoss(pl, 0.02, 0.5, time.Hour)) != must.Have(plan.YearlyLoss(pl, 7, 0.02, time.Hour)) {
		t.Errorf("%+v has other figures than on 7 equal nodes", pl)
	}
	if r.Zones() != 0 || r.Fallback(pl) != 0 || r.Survives(pl) != (plan.Survival{ReadNodes: 2, WriteNodes: 2}) || r.Secrecy(pl, goal) != (plan.Secrecy{}) || r.Warnings(pl, goal) != nil {
		t.Errorf("%+v has figures about zones", pl)
	}
}

func TestAMemberWithoutAZoneIsItsOwn(t *testing.T) {
	r, pl := plan.Roster{{}, {Zone: "a"}, {}, {Zone: "a"}}, dispersed(2, 3, 2, 3, 2)
	if r.Zones() != 3 || !near(r.Predict(pl, plan.Goal{}).Unavailability, rosterOf(2, 1, 1).Predict(pl, plan.Goal{}).Unavailability) {
		t.Errorf("%d zones, and %+v", r.Zones(), r.Predict(pl, plan.Goal{}))
	}
}

func TestDefaultPlansSurviveOneOfThreeOrMoreZones(t *testing.T) {
	for zones := 3; zones <= 5; zones++ {
		for perZone := 1; perZone <= 6; perZone++ {
			r := plan.EvenRoster(zones*perZone, zones)
			pl := must.Have(r.Choose(plan.Goal{}))
			if s := r.Survives(pl); s.ReadZones < 1 || s.WriteZones < 1 || pl.Overhead() > 1.5 {
				t.Errorf("%d zones of %d: %v survives %+v", zones, perZone, shape(pl), s)
			}
		}
	}
}

func TestAFatalZoneDoesNotThinTheRecord(t *testing.T) {
	for _, r := range []plan.Roster{rosterOf(8), rosterOf(4, 4), rosterOf(7, 1)} {
		pl := must.Have(r.Choose(plan.Goal{P: 0.999, ZoneP: 0.99, M: 4, N: 6}))
		if pl.ReadsSurvive() != 2 {
			t.Errorf("%v: the seats survive 2 failures, and %v survives %d", r, shape(pl), pl.ReadsSurvive())
		}
	}
}

func TestTwoNodesMirror(t *testing.T) {
	mirror := [5]int{1, 2, 1, 2, 1}
	for _, c := range []struct {
		goal plan.Goal
		want [5]int
	}{
		{plan.Goal{}, mirror},
		{plan.Goal{Reads: new(0.2)}, mirror},
		{plan.Goal{N: 2}, mirror},
		{plan.Goal{MaxReplicas: 1}, [5]int{1, 2, 1, 1, 1}},
		{plan.Goal{MaxOverhead: dispersal.Overhead{N: 3, M: 2}}, [5]int{1, 1, 1, 1, 1}},
		{plan.Goal{MaxPieces: 1}, [5]int{1, 1, 1, 1, 1}},
		{plan.Goal{M: 2}, [5]int{2, 2, 1, 1, 1}},
		{plan.Goal{Threshold: 2}, [5]int{2, 2, 2, 1, 1}},
		{plan.Goal{Target: 0.9}, [5]int{1, 1, 1, 1, 1}},
	} {
		for zones := range 3 {
			if got, err := plan.EvenRoster(2, zones).Choose(c.goal); err != nil || shape(got) != c.want {
				t.Errorf("%d zones, %+v: got %v, %v", zones, c.goal, shape(got), err)
			}
		}
	}
}

func TestEveryRemedyReachesTheTarget(t *testing.T) {
	for _, c := range []struct {
		nodes, zones int
		goal         plan.Goal
		says         []string
	}{
		{8, 2, plan.Goal{Target: 0.9999}, []string{"3 zones with 8 nodes", "better hosts"}},
		{8, 1, plan.Goal{Target: 0.9999}, []string{"3 zones with 8 nodes", "better hosts"}},
		{12, 3, plan.Goal{Target: 0.9999, MaxOverhead: dispersal.Overhead{N: 3, M: 2}}, []string{"4 zones", "an overhead of 1.6", "better hosts", "nodes with p"}},
		{3, 3, plan.Goal{Target: 0.99999}, []string{"6 zones with 6 nodes", "9 nodes", "nodes with p"}},
		{9, 3, plan.Goal{Target: 0.9999, MaxReplicas: 2}, []string{"replicas allowed"}},
	} {
		_, err := plan.EvenRoster(c.nodes, c.zones).Choose(c.goal)
		e, ok := errors.AsType[*plan.UnreachableError](err)
		if !ok || slices.ContainsFunc(c.says, func(words string) bool { return !strings.Contains(err.Error(), words) }) {
			t.Fatalf("%+v: got %v", c, err)
		}
		reaches := func(nodes, zones int, change func(*plan.Goal)) bool {
			goal := c.goal
			change(&goal)
			_, err := plan.EvenRoster(nodes, zones).Choose(goal)
			return err == nil
		}
		same := func(*plan.Goal) {}
		for remedy, wrong := range map[string]bool{
			"zones":    e.Zones != 0 && (!reaches(e.ZoneNodes, e.Zones, same) || reaches(c.nodes, min(c.nodes, e.Zones-1), same)),
			"overhead": e.MaxOverhead.N != 0 && !reaches(c.nodes, c.zones, func(g *plan.Goal) { g.MaxOverhead = e.MaxOverhead }),
			"zone-p": e.ZoneP != 0 && (!reaches(c.nodes, c.zones, func(g *plan.Goal) { g.ZoneP = e.ZoneP }) ||
				reaches(c.nodes, c.zones, func(g *plan.Goal) { g.ZoneP = 1 - 1.15*(1-e.ZoneP) })),
			"p":     e.ZonesFail != (e.P == 0) || e.P != 0 && !reaches(c.nodes, c.zones, func(g *plan.Goal) { g.P = e.P }),
			"nodes": e.Nodes != 0 && e.Limit == 0 && (!reaches(e.Nodes, c.zones, same) || reaches(e.Nodes-1, c.zones, same)),
			"limit": e.Limit != 0 && !reaches(e.Nodes, c.zones, func(g *plan.Goal) { g.MaxPieces, g.MaxReplicas = e.Limit, e.Limit }),
		} {
			if wrong {
				t.Errorf("%+v: the remedy of %s is wrong in %+v", c, remedy, *e)
			}
		}
	}
}

func TestTheCostOfSecrecy(t *testing.T) {
	r, pl := rosterOf(4, 4, 4), dispersed(6, 9, 3, 5, 3)
	s := r.Secrecy(pl, plan.Goal{})
	raised := must.Have(r.Choose(plan.Goal{M: 6, N: 9, Threshold: 4, Replicas: 5, ReadQuorum: 3}))
	// Under subsets a seat has a subshare for each set of τ − 1 other seats.
	if s.Zones != 1 || s.Threshold != 4 || s.RaisedZones != 2 || s.Subshares != 9*28 || s.RaisedSubshares == 0 || s.Raised != r.Predict(raised, plan.Goal{}) || s.LosesFallback {
		t.Errorf("got %+v", s)
	}
	r, pl = rosterOf(2, 2, 2), dispersed(4, 6, 3, 5, 3)
	if s := r.Secrecy(pl, plan.Goal{}); s.Threshold != 5 || s.RaisedSubshares != 6*5 || !s.LosesFallback || s.Raised.WriteUnavailability < 3e-3 {
		t.Errorf("got %+v", s)
	}
	if s := r.Secrecy(plan.Plan{Scheme: plan.Replicate, Replicas: 3, ReadQuorum: 2}, plan.Goal{}); s != (plan.Secrecy{Zones: 1}) {
		t.Errorf("replicas in the clear: got %+v", s)
	}
}

func TestPoorZonesAndNodesStillGetAPlanThatSurvivesAZone(t *testing.T) {
	for _, goal := range []plan.Goal{{ZoneP: 0.9}, {P: 0.95}, {P: 0.9, ZoneP: 0.95}, {Reads: new(0.9999)}} {
		for _, nodes := range []int{3, 6, 9, 12} {
			r := plan.EvenRoster(nodes, 3)
			pl, err := r.Choose(goal)
			if s := r.Survives(pl); err != nil || s.ReadZones == 0 || s.WriteZones == 0 {
				t.Errorf("%d nodes, %+v: %+v survives %+v; %v", nodes, goal, pl, s, err)
			}
		}
	}
}

func TestWarningsAboutZones(t *testing.T) {
	for _, c := range []struct {
		sizes []int
		pl    plan.Plan
		want  []string
	}{
		{[]int{2, 2, 2}, dispersed(4, 6, 3, 5, 3), nil},
		{[]int{2, 2, 2}, dispersed(5, 6, 3, 5, 3), []string{"reads do not survive the failure of a zone, and its loss can lose objects; it takes (m, n) = (4, 6), an overhead of 1.5"}},
		{[]int{2, 2, 2}, dispersed(4, 6, 3, 4, 2), []string{"writes do not survive the failure of a zone; it takes 5 replicas with a read quorum of 3"}},
		{[]int{1, 1, 1}, dispersed(2, 3, 2, 3, 2), []string{"no seat to spare: there is no fallback"}},
		{[]int{3, 3, 3}, dispersed(6, 9, 3, 5, 3), []string{"a threshold of 4 would prevent that"}},
		{[]int{4, 4}, dispersed(2, 3, 2, 3, 2), []string{"(2, 4), an overhead of 2, and 4 replicas with a read quorum of 2", "a third zone", "a threshold of 3"}},
		{[]int{5, 1, 1}, dispersed(4, 6, 3, 3, 2), []string{"(2, 3) with a threshold of 2", "writes do not survive the failure of a zone: there is no fallback", "a threshold of 5"}},
		{[]int{7}, dispersed(4, 6, 3, 5, 3), []string{"all nodes are in one zone", "only more zones"}},
	} {
		if got := rosterOf(c.sizes...).Warnings(c.pl, plan.Goal{}); !slices.EqualFunc(got, c.want, strings.Contains) {
			t.Errorf("%v on %v: got %q", shape(c.pl), c.sizes, got)
		}
	}
}

// The oracle is the chain over every pattern of lost disks, run for one year.
func TestYearlyLossOfZonesAgainstTheMarkovChain(t *testing.T) {
	const diskRate, zoneRate, repairTime = 0.1, 0.05, 24 * time.Hour
	for _, c := range []struct {
		sizes []int
		pl    plan.Plan
	}{
		{[]int{3}, dispersed(2, 3, 2, 3, 2)},
		{[]int{2, 2}, dispersed(2, 3, 2, 3, 2)},
		{[]int{2, 2}, dispersed(2, 4, 2, 4, 2)},
		{[]int{2, 1, 1}, dispersed(2, 3, 2, 3, 2)},
		{[]int{2, 2, 1}, dispersed(2, 5, 2, 4, 1)},
	} {
		r, zones := zoned(c.sizes...)
		orders, all, want := realOrders(zones), uint(1)<<len(r)-1, 0.0
		for holders, a := range orders.chances(c.pl.N) {
			for replicas, b := range orders.chances(c.pl.Replicas) {
				rates := mat.NewDense(int(all)+2, int(all)+2, nil) // the last state is loss
				move := func(from, to uint, rate float64) {
					if bits.OnesCount(to&holders) < c.pl.Need() || bits.OnesCount(to&replicas) < c.pl.ReadQuorum {
						to = all + 1
					}
					rates.Set(int(from), int(to), rates.At(int(from), int(to))+rate)
					rates.Set(int(from), int(from), rates.At(int(from), int(from))-rate)
				}
				for whole := range all + 1 {
					for disk := range r {
						move(whole, whole&^(1<<disk), -math.Log(1-diskRate))
						move(whole, whole|1<<disk, float64(plan.Year)/float64(repairTime))
					}
					for _, zone := range zones {
						move(whole, whole&^zone, -math.Log(1-zoneRate))
					}
				}
				var year mat.Dense
				year.Exp(rates)
				want += a * b * year.At(int(all), int(all)+1)
			}
		}
		if got, err := r.YearlyLoss(c.pl, diskRate, zoneRate, repairTime); err != nil || got < want*(1-1e-4) || got > want*1.02 {
			t.Errorf("%v on %v: got %v, %v; the chain gives %v", shape(c.pl), c.sizes, got, err, want)
		}
	}
}

func TestYearlyLossOfAZoneThatIsNeverLost(t *testing.T) {
	pl := dispersed(4, 6, 3, 5, 3)
	for _, repairTime := range []time.Duration{time.Nanosecond, time.Hour, 30 * 24 * time.Hour} {
		got, want := must.Have(rosterOf(9).YearlyLoss(pl, 0.02, 0, repairTime)), must.Have(plan.YearlyLoss(pl, 9, 0.02, repairTime))
		if math.Abs(got/want-1) > 1e-4 {
			t.Errorf("%v: got %v, want %v", repairTime, got, want)
		}
	}
	if got, err := rosterOf(3, 3).YearlyLoss(pl, 1-1e-15, 1-1e-15, plan.Year); err != nil || got < 0.999 || got > 1 {
		t.Errorf("disks that are never whole: got %v, %v", got, err)
	}
}

func TestBadInputToARoster(t *testing.T) {
	r := rosterOf(2, 2, 2)
	for _, bad := range []float64{-0.1, 1.5, math.NaN()} {
		_, chooseErr := r.Choose(plan.Goal{ZoneP: bad})
		_, lossErr := r.YearlyLoss(dispersed(4, 6, 3, 5, 3), 0.02, bad, time.Hour)
		for _, err := range []error{chooseErr, lossErr} {
			if !errors.Is(err, plan.ErrInvalid) || !strings.Contains(err.Error(), "of a zone must") {
				t.Errorf("%v: got %v", bad, err)
			}
		}
	}
	for _, r := range []plan.Roster{nil, plan.EvenRoster(10_001, 3)} {
		if _, err := r.Choose(plan.Goal{}); !errors.Is(err, plan.ErrInvalid) {
			t.Errorf("%d nodes: got %v", len(r), err)
		}
	}
}

// A node that is a zone of its own is an equal node that fails with it.
func TestAThousandZonesOfOneNode(t *testing.T) {
	r, goal := plan.EvenRoster(1000, 1000), plan.Goal{P: 0.8, ZoneP: 0.9}
	plans := []plan.Plan{dispersed(10, 15, 2, 9, 5)}
	if tier.Thorough() {
		plans = append(plans, dispersed(170, 255, 2, 64, 32))
	}
	for _, pl := range plans {
		if got, want := r.Predict(pl, goal), plan.Predict(pl, 1000, 0.72, 0.9); !near(got.Unavailability, want.Unavailability) || got.Error != 0 {
			t.Errorf("%v: got %+v, want %+v", shape(pl), got, want)
		}
	}
}

func BenchmarkRoster(b *testing.B) {
	largest := dispersed(230, 253, 2, 62, 31)
	for _, c := range []struct {
		name string
		r    plan.Roster
		pl   plan.Plan // chosen if there is none
	}{
		{"12 nodes in 3 zones", plan.EvenRoster(12, 3), plan.Plan{}},
		{"44 nodes in 8 unequal zones", rosterOf(2, 3, 4, 5, 6, 7, 8, 9), plan.Plan{}},
		{"1000 nodes in 300 zones", plan.EvenRoster(1000, 300), plan.Plan{}},
		{"253 seats in 3 zones", plan.EvenRoster(1000, 3), largest},
		{"253 seats in 300 zones", plan.EvenRoster(1000, 300), largest},
		{"253 seats in 8 unequal zones", rosterOf(120, 121, 122, 123, 124, 125, 126, 127), largest},
	} {
		b.Run(c.name, func(b *testing.B) {
			for b.Loop() {
				if c.pl.N == 0 {
					c.r.Predict(must.Have(c.r.Choose(plan.Goal{})), plan.Goal{})
				} else {
					c.r.Predict(c.pl, plan.Goal{P: 0.3}) // so poor that no term is negligible
				}
			}
		})
	}
}
