package cli

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/plan"
)

func TestStatusSaysWhyAnAutomaticPlanChangedAndWhatTheNextWaitsFor(t *testing.T) {
	const noon = 1e9 + 36800 // 2001-09-09 12:00 UTC
	s := &admin.Status{Map: &cluster.Map{}}
	for _, name := range []cluster.NodeName{"a", "b", "c", "d", "e", "f", "g"} {
		s.Map.Nodes = append(s.Map.Nodes, cluster.Node{Name: name})
		s.Nodes = append(s.Nodes, admin.NodeStatus{Node: cluster.Node{Name: name}, Alive: true, Report: wire.NodeStatus{Leader: "b"}})
	}
	b := cluster.Bucket{ID: 1, Name: "photos", Goal: plan.Goal{Target: 0.999}, Auto: true, Basis: cluster.Basis{P: 0.95}}
	b.Plan = must.Have(plan.Choose(7, b.PlannedGoal()))
	b.LastChange = cluster.PlanChange{At: noon, From: must.Have(plan.Choose(7, b.Goal)), Cause: cluster.MeasuredWorse, Nodes: 7, P: 0.95}
	s.Buckets = []admin.BucketStatus{{Bucket: b}}
	if got, want := s.Judge(b).Now.Unavailability, plan.Predict(b.Plan, 7, 0.95, plan.DefaultReads).Unavailability; got != want {
		t.Errorf("it predicts %v, and the p that the plan was chosen for gives %v", got, want)
	}

	for wait, texts := range map[wire.PlanWait][]string{
		wire.WaitHold:    {"That waits until 2001-09-09 13:00 UTC, as the present plan is too recent", `"wait":"hold","until":"2001-09-09T13:00:00Z"`},
		wire.WaitChange:  {"That waits for the change under way"},
		wire.WaitRefused: {"Needs attention", "Bucket photos: its automatic change of plan is blocked: no room.", `"wait":"refused","refusal":"no room"`},
	} {
		wanted := &wire.WantedPlan{To: b.LastChange.From, Change: cluster.PlanChange{Cause: cluster.MeasuredBetter, P: 0.99}, Wait: wait, Until: noon + 3600}
		wanted.Refusal = show.When(wait == wire.WaitRefused, "no room")
		s.Nodes[1].Report.Buckets = map[cluster.BucketID]wire.BucketStatus{b.ID: {Wanted: wanted}}

		var out bytes.Buffer
		d := describeStatus(s, pki.Identity{}, time.Time{})
		must.Succeed(t, d.write(&out))
		must.Succeed(t, show.JSON(&out, d))
		got := strings.Join(strings.Fields(out.String()), " ")
		texts = append(texts, "with a p of 95%, which its plan was chosen for", "On 2001-09-09 12:00 UTC it changed from (disperse",
			"is lower than was planned for", "It is to change to (disperse", "is higher than was planned for")
		for _, text := range texts {
			if !strings.Contains(got, text) {
				t.Errorf("there is no %q in %s", text, got)
			}
		}
	}
}
