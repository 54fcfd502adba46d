package plan_test

import (
	"encoding/json"
	"errors"
	"math"
	"os"
	"testing"

	"github.com/strew/strew/dispersal"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/repair"
)

type referenceRow struct {
	Nodes, M, N, Threshold, Replicas, R int
	P, Reads, Target                    float64
	MaxOverhead                         json.Number `json:"max_overhead"`
	Read                                float64     `json:"read_unavailability"`
	Write                               float64     `json:"write_unavailability"`
	Reachable                           *bool
}

func (r referenceRow) plan(design repair.Spec) plan.Plan {
	return plan.Plan{Scheme: plan.Disperse, M: r.M, N: r.N, Threshold: r.Threshold, Design: design, Replicas: r.Replicas, ReadQuorum: r.R}
}

func reference(t *testing.T, section string) (rows []referenceRow) {
	t.Helper()
	var sections map[string]json.RawMessage
	raw, err := os.ReadFile("testdata/reference.json")
	if err = errors.Join(err, json.Unmarshal(raw, &sections), json.Unmarshal(sections[section], &rows)); err != nil || len(rows) == 0 {
		t.Fatalf("no rows in %s: %v", section, err)
	}
	return rows
}

func near(got, want float64) bool { return math.Abs(got-want) <= 1e-9*want }

func TestJointModelMatchesTheReference(t *testing.T) {
	for _, row := range reference(t, "joint") {
		got := plan.Predict(row.plan(repair.Subsets), row.Nodes, row.P, 0.9)
		if !near(got.ReadUnavailability, row.Read) || !near(got.WriteUnavailability, row.Write) || !near(got.Unavailability, 0.9*row.Read+0.1*row.Write) {
			t.Errorf("%+v: got %+v", row, got)
		}
	}
}

func TestChooseMatchesTheReference(t *testing.T) {
	for _, row := range append(reference(t, "plan_without_target"), reference(t, "plan_with_target")...) {
		goal := plan.Goal{P: row.P, Reads: &row.Reads, Target: row.Target}
		if row.MaxOverhead != "" {
			var err error
			if goal.MaxOverhead, err = dispersal.ParseOverhead(row.MaxOverhead.String()); err != nil {
				t.Fatal(err)
			}
		}
		got, err := plan.Choose(row.Nodes, goal)
		if row.Reachable != nil && !*row.Reachable {
			if !errors.Is(err, plan.ErrUnreachable) || errors.Is(err, plan.ErrInvalid) {
				t.Errorf("%+v: got %+v, %v; want it out of reach", row, got, err)
			}
		} else if err != nil || got != row.plan(got.Design) || got.Validate(row.Nodes) != nil {
			t.Errorf("%+v: got %+v, %v", row, got, err)
		}
	}
}
