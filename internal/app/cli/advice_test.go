package cli

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/plan"
)

func TestStatusCountsWhatTheNodesConvertAndAsksForNoCommand(t *testing.T) {
	b := cluster.Bucket{ID: 1, Name: "archive", Plan: must.Have(plan.Choose(3, plan.Goal{})), Migrating: true}
	s := &admin.Status{
		Map:     &cluster.Map{Format: cluster.Format2, Nodes: []cluster.Node{{Name: "a"}, {Name: "b"}, {Name: "c"}}, Buckets: []cluster.Bucket{b}},
		Buckets: []admin.BucketStatus{{Bucket: b}},
	}
	s.Buckets[0].Objects, s.Buckets[0].OffPlan, s.Buckets[0].Exposed = 2000, 1200, 1
	d := describeStatus(s, pki.Identity{}, time.Now())
	var out strings.Builder
	must.Succeed(t, d.write(&out))
	must.Succeed(t, show.JSON(&out, d))
	for _, want := range []string{"yet to bring 1,200 objects to its plan", "yet to refresh 1 dealing of which", `"off_plan":1200,"exposed":1,`} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("there is no %q in:\n%s", want, &out)
		}
	}
	if said := strings.Join(d.Warnings, "\n"); strings.Contains(said, "archive") {
		t.Errorf("the warnings are:\n%s", said)
	}
}

// storedOnZones is a cluster with a bucket whose plan was chosen as if there were no zones.
func storedOnZones(nodes, zones int, goal plan.Goal) statusDocument {
	b := cluster.Bucket{ID: 1, Name: "archive", Goal: goal, Plan: must.Have(plan.Choose(nodes, goal))}
	s := &admin.Status{Map: &cluster.Map{Buckets: []cluster.Bucket{b}}, Buckets: []admin.BucketStatus{{Bucket: b}}}
	for i, member := range plan.EvenRoster(nodes, zones) {
		s.Map.Nodes = append(s.Map.Nodes, cluster.Node{Name: cluster.NodeName(fmt.Sprint("n", i)), Zone: cluster.Zone(member.Zone)})
	}
	return describeStatus(s, pki.Identity{}, time.Now())
}

func TestStatusJudgesAStoredPlanUnderZoneFailures(t *testing.T) {
	for _, c := range []struct {
		nodes, zones int
		command      string
	}{
		{9, 3, "strew bucket set archive"},
		{8, 2, "strew bucket set archive --target 0.9997"}, // two zones cannot reach the target
	} {
		d := storedOnZones(c.nodes, c.zones, plan.Goal{Target: 0.9999})
		b := d.Buckets[0]
		// The plan fails with any one zone, and each is down a thousandth of the time.
		if b.Unavailability < 0.001 || !b.MissesTarget || b.SurvivesZone.Reads || b.FallbackM == nil {
			t.Errorf("%+v: got %+v", c, b)
		}
		if b.Advice == nil || b.Advice.Command != c.command || !strings.Contains(b.Advice.Reason, "A better plan is") {
			t.Errorf("%+v: the advice is %+v", c, b.Advice)
		}
		aboutZones := func(warning string) bool {
			return strings.HasPrefix(warning, "Bucket archive") && strings.Contains(warning, "zone")
		}
		if !slices.ContainsFunc(d.Warnings, aboutZones) {
			t.Errorf("%+v: the warnings are %q", c, d.Warnings)
		}
	}
	if b := storedOnZones(8, 2, plan.Goal{}).Buckets[0]; b.Advice != nil {
		t.Errorf("no plan of this overhead is more available on two zones, and the advice is %+v", b.Advice)
	}
	if b := storedOnZones(8, 0, plan.Goal{Target: 0.9999}).Buckets[0]; b.Advice != nil || b.zonesDocument != (zonesDocument{}) {
		t.Errorf("without zones: got %+v", b)
	}
}
