package plan_test

import (
	"encoding/json"
	"errors"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/strew/strew/dispersal"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/quorum"
)

func shape(pl plan.Plan) [5]int { return [5]int{pl.M, pl.N, pl.Threshold, pl.Replicas, pl.ReadQuorum} }

func TestSchemesAndPins(t *testing.T) {
	for _, c := range []struct {
		nodes int
		goal  plan.Goal
		want  [5]int // m, n, τ, g, r
	}{
		{2, plan.Goal{Scheme: plan.Share}, [5]int{0, 2, 1, 2, 1}},
		{4, plan.Goal{Scheme: plan.Share}, [5]int{0, 4, 2, 4, 2}},
		{7, plan.Goal{Scheme: plan.Share}, [5]int{0, 7, 3, 7, 4}},
		{50, plan.Goal{Scheme: plan.Share}, [5]int{0, 16, 3, 9, 5}},
		{7, plan.Goal{Scheme: plan.Share, Target: 0.999}, [5]int{0, 4, 3, 3, 2}},
		{50, plan.Goal{Scheme: plan.Replicate}, [5]int{0, 0, 0, 9, 5}},
		{7, plan.Goal{Scheme: plan.Replicate, Target: 0.9999}, [5]int{0, 0, 0, 4, 2}},
		{7, plan.Goal{Scheme: plan.Replicate, Reads: new(1.0)}, [5]int{0, 0, 0, 7, 1}},
		{7, plan.Goal{Scheme: plan.Replicate, Reads: new(0.0), Replicas: 6}, [5]int{0, 0, 0, 6, 3}},
		{1, plan.Goal{Target: 0.99}, [5]int{1, 1, 1, 1, 1}}, // a tie reaches
		{7, plan.Goal{M: 5}, [5]int{5, 7, 3, 5, 3}},
		{7, plan.Goal{Threshold: 5}, [5]int{5, 7, 5, 5, 3}},
		{7, plan.Goal{Replicas: 3, ReadQuorum: 1}, [5]int{4, 6, 3, 3, 1}},
		{7, plan.Goal{ReadQuorum: 4}, [5]int{4, 6, 3, 7, 4}},
		// Default limits give way to pins.
		{7, plan.Goal{M: 2, N: 6}, [5]int{2, 6, 2, 7, 4}},
		{7, plan.Goal{M: 1}, [5]int{1, 3, 2, 3, 2}},
		{40, plan.Goal{M: 20, Replicas: 11}, [5]int{20, 30, 3, 11, 6}},
		// So does the default threshold, to a design that cannot have it.
		{3, plan.Goal{M: 3, Design: "blocks:0,1/0,2/1,2"}, [5]int{3, 3, 2, 1, 1}},
	} {
		got, err := plan.Choose(c.nodes, c.goal)
		if err != nil || shape(got) != c.want || got.Validate(c.nodes) != nil {
			t.Errorf("%d nodes, %+v: got %+v, %v; want %v", c.nodes, c.goal, got, err, c.want)
		}
	}
}

func TestBadGoals(t *testing.T) {
	for want, goal := range map[string]plan.Goal{
		"p must lie":           {P: math.NaN()},
		"share of reads":       {Reads: new(1.1)},
		"target must lie":      {Target: 1},
		"no scheme":            {Scheme: "mirror"},
		"overhead of 0.5":      {MaxOverhead: dispersal.Overhead{N: 1, M: 2}},
		"from 1 to 255":        {MaxPieces: 256},
		"not -1":               {M: -1},
		"more than n":          {M: 5, N: 4},
		"threshold of 5":       {Threshold: 5, N: 4},
		"need not intersect":   {Replicas: 4, ReadQuorum: 3},
		"41 distinct nodes":    {N: 41},
		"at most 4 pieces":     {N: 5, MaxPieces: 4},
		"at most 3 are":        {ReadQuorum: 3, MaxReplicas: 3},
		"overhead of 3":        {M: 2, N: 6, MaxOverhead: dispersal.Overhead{N: 2, M: 1}},
		"pin a lower":          {N: 1},
		"no design of at most": {N: 30, Threshold: 15},
		"has no seats":         {Scheme: plan.Replicate, N: 3},
		"has no pieces":        {Scheme: plan.Share, M: 3},
		"sts:7":                {Design: "sts:7", N: 8},
	} {
		if _, err := plan.Choose(40, goal); !errors.Is(err, plan.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", goal, err, want)
		}
	}
}

func TestValidate(t *testing.T) {
	good, _ := plan.Choose(7, plan.Goal{})
	for i, spoil := range []func(*plan.Plan){
		func(pl *plan.Plan) { *pl = plan.Plan{} },
		func(pl *plan.Plan) { pl.M = 0 },
		func(pl *plan.Plan) { pl.M = 7 },
		func(pl *plan.Plan) { pl.N = 8 },
		func(pl *plan.Plan) { pl.Threshold = 0 },
		func(pl *plan.Plan) { pl.Design = "" },
		func(pl *plan.Plan) { pl.Replicas = 8 },
		func(pl *plan.Plan) { pl.ReadQuorum = 4 },
		func(pl *plan.Plan) { pl.Scheme = plan.Share },
		func(pl *plan.Plan) { pl.Scheme = plan.Replicate },
	} {
		pl := good
		if spoil(&pl); !errors.Is(pl.Validate(7), plan.ErrInvalid) {
			t.Errorf("case %d: %+v passed", i, pl)
		}
	}
}

func TestFiguresAndWarnings(t *testing.T) {
	for _, c := range []struct {
		nodes                    int
		goal                     plan.Goal
		need, ack, reads, writes int
		overhead                 float64
		warnings                 []string
	}{
		{7, plan.Goal{}, 4, 5, 2, 2, 1.5, nil},
		{7, plan.Goal{M: 5}, 5, 6, 2, 1, 1.4, nil},
		{3, plan.Goal{}, 2, 2, 1, 1, 1.5, nil},
		{1, plan.Goal{}, 1, 1, 0, 0, 1, []string{"survives no failure", "threshold is 1", "R(p) is 0"}},
		{7, plan.Goal{Scheme: plan.Share, Design: "sts:7"}, 3, 4, 3, 3, 21, nil},
		{3, plan.Goal{Scheme: plan.Replicate, ReadQuorum: 1}, 0, 0, 2, 0, 3, []string{"writes survive no failure"}},
		{7, plan.Goal{M: 4, N: 6, Replicas: 5, ReadQuorum: 3, P: 0.6}, 4, 5, 2, 2, 1.5, []string{"below 1/p"}},
	} {
		pl, err := plan.Choose(c.nodes, c.goal)
		if err != nil || pl.Need() != c.need || pl.Ack() != c.ack || pl.ReadsSurvive() != c.reads || pl.WritesSurvive(c.nodes) != c.writes || pl.Overhead() != c.overhead {
			t.Errorf("%+v: got %+v, %v", c, pl, err)
		}
		if got := pl.Warnings(c.goal.NodeAvailability()); !slices.EqualFunc(got, c.warnings, strings.Contains) {
			t.Errorf("%+v: warnings %q", c, got)
		}
	}
}

func TestGoalAsJSON(t *testing.T) {
	for want, goal := range map[string]plan.Goal{
		`{}`: {},
		`{"scheme":"disperse","p":0.999,"reads":0,"target":0.9999,"max_overhead":"4/3","max_pieces":12,"max_replicas":7,"m":3,"n":4,"threshold":2,"design":"subsets","replicas":5,"read_quorum":2}`: {
			Scheme: plan.Disperse, P: 0.999, Reads: new(0.0), Target: 0.9999, MaxOverhead: dispersal.Overhead{N: 4, M: 3}, MaxPieces: 12, MaxReplicas: 7,
			M: 3, N: 4, Threshold: 2, Design: "subsets", Replicas: 5, ReadQuorum: 2,
		},
	} {
		var back plan.Goal
		text, err := json.Marshal(goal)
		if err = errors.Join(err, json.Unmarshal(text, &back)); err != nil || string(text) != want || !reflect.DeepEqual(back, goal) {
			t.Errorf("%s came back as %+v, %v", text, back, err)
		}
	}
}

func TestRunnersUp(t *testing.T) {
	for _, c := range []struct {
		goal plan.Goal
		want [][5]int
	}{
		{plan.Goal{}, [][5]int{{4, 6, 3, 5, 3}, {5, 7, 3, 5, 3}, {2, 3, 2, 3, 2}}},
		{plan.Goal{Target: 0.9999}, [][5]int{{4, 6, 3, 4, 2}, {3, 5, 3, 4, 2}, {4, 7, 3, 4, 2}}},
		{plan.Goal{Target: 0.9999, Scheme: plan.Replicate, MaxReplicas: 5}, [][5]int{{0, 0, 0, 4, 2}, {0, 0, 0, 5, 3}}},
		{plan.Goal{M: 4, N: 6}, [][5]int{{4, 6, 3, 5, 3}}},
	} {
		got, err := plan.Rank(7, c.goal, 3)
		if err != nil || !slices.EqualFunc(got, c.want, func(pl plan.Plan, want [5]int) bool { return shape(pl) == want }) {
			t.Errorf("%+v: got %+v, %v", c.goal, got, err)
		}
	}
}

func TestAnInventoryOfEqualNodesGetsTheUsualPlans(t *testing.T) {
	for _, nodes := range []int{2, 7, 12, 100} {
		inventory, err := plan.NewInventory(slices.Repeat([]plan.Node{{P: 0.97}}, nodes), 1)
		if err != nil {
			t.Fatal(err)
		}
		for _, goal := range []plan.Goal{{P: 0.97}, {P: 0.97, Target: 0.99}, {P: 0.97, Scheme: plan.Replicate}, {P: 0.97, Scheme: plan.Share}} {
			want, wantErr := plan.Rank(nodes, goal, 3)
			if got, err := inventory.Rank(goal, 3); err != nil || wantErr != nil || !slices.Equal(got, want) {
				t.Errorf("%d nodes, %+v: got %+v, %v; want %+v, %v", nodes, goal, got, err, want, wantErr)
			}
		}
	}
}

func TestWhatAnInventoryLacks(t *testing.T) {
	rank := func(p, zoneP float64) error {
		inventory, err := plan.NewInventory([]plan.Node{{P: p, Zone: "a"}, {P: p, Zone: "b"}, {P: 0.9999, Zone: "c"}}, zoneP)
		if err != nil {
			t.Fatal(err)
		}
		_, err = inventory.Rank(plan.Goal{Target: 0.9999}, 1)
		return err
	}
	var e *plan.UnreachableError
	if !errors.As(rank(0.9, 0.999), &e) || e.ZonesFail || rank(e.P, 0.999) != nil || rank(1-1.2*(1-e.P), 0.999) == nil {
		t.Errorf("poor nodes: %+v", e)
	}
	if !errors.As(rank(0.9, 0.99), &e) || !e.ZonesFail || e.P != 0 {
		t.Errorf("poor zones: %+v", e)
	}
}

func TestCheapest(t *testing.T) {
	goal, cost := plan.Goal{Target: 0.9999}, quorum.Odds{A: 1}
	all, best, err := plan.Cheapest(goal, plan.Market{Cost: cost, MaxNodes: 10})
	if err != nil || len(all) != 10 || best.Nodes != 8 {
		t.Fatalf("got %d rows and %+v, %v", len(all), best, err)
	}
	for _, row := range all {
		read, write := byDefinition(row.Plan, row.Nodes, row.P)
		goal.P = row.P - 1e-7
		if _, err := plan.Choose(row.Nodes, goal); !errors.Is(err, plan.ErrUnreachable) || 0.9*read+0.1*write > 1e-4*(1+1e-9) {
			t.Errorf("%+v does not have the least p that reaches the target", row)
		}
		if !near(row.Cost, float64(row.Nodes)*row.P/(1-row.P)) || row.Cost < best.Cost {
			t.Errorf("%+v has the wrong cost beside %+v", row, best)
		}
	}
	if _, _, err := plan.Cheapest(plan.Goal{Target: 0.99, N: 9}, plan.Market{Cost: cost, MaxNodes: 5}); !errors.Is(err, plan.ErrInvalid) {
		t.Errorf("pins that no purchase fits: %v", err)
	}
}

func TestCheapestUnderReplicateIsThePapersAnswer(t *testing.T) {
	cost := quorum.Exponential{K: 15000, B: 15, D: 14}
	all, _, err := plan.Cheapest(plan.Goal{Scheme: plan.Replicate, Target: 0.99, Reads: new(0.95)}, plan.Market{Cost: cost})
	rows, _, paperErr := quorum.Problem{Target: 0.99, Reads: 0.95, Cost: cost}.Cheapest(9)
	same := func(a plan.Purchase, b quorum.Row) bool {
		return math.Abs(a.P-b.P) < 1e-8 && a.Plan.Replicas == b.Replicas && a.Plan.ReadQuorum == b.ReadQuorum
	}
	if err != nil || paperErr != nil || !slices.EqualFunc(all, rows, same) {
		t.Errorf("got %+v, %v; want %+v, %v", all, err, rows, paperErr)
	}
}
