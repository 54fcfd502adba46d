package dashboard

import (
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

func TestPagesOfAClusterWithZones(t *testing.T) {
	o := rigtest.Nodes(6)
	o.Zones = []cluster.Zone{"a", "b", "c"}
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		d, bucket := New(nil, Options{Peers: c.Peers()}), c.Bucket()
		planner, err := d.plannerView(t.Context(), nil)
		if err != nil || !strings.HasPrefix(planner.Command, "strew plan --nodes 6 --zones 3 --p 99% --zone-p 99.9%") {
			t.Errorf("the planner starts from %q, %v", planner.Command, err)
		}

		c.Put(bucket, "before", rigtest.Data(100))
		c.Kill(c.Nodes()[0], c.Nodes()[3])
		c.Put(bucket, "meanwhile", rigtest.Data(100))
		for name, fallback := range map[format.Name]bool{"before": false, "meanwhile": true} {
			v, err := d.inspectObject(t.Context(), cluster.DefaultBucket, name)
			var page strings.Builder
			if err == nil {
				err = d.views.ExecuteTemplate(&page, "object.html", v)
			}
			if err != nil || strings.Contains(page.String(), "3 pieces rebuild it, not 4") != fallback {
				t.Errorf("%s: got %v\n%s", name, err, &page)
			}
		}
	})
}

func TestAnEmptyBucketClaimsNoMarginWithAZoneDown(t *testing.T) {
	o := rigtest.Nodes(6)
	o.Zones = []cluster.Zone{"a", "b", "c"}
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		d := New(nil, Options{Peers: c.Peers(), Warnings: func(*admin.Status, pki.Identity, time.Time) []string { return nil }})
		c.Kill(c.Nodes()[0], c.Nodes()[3])
		var page strings.Builder
		err := d.views.ExecuteTemplate(&page, "cluster.html", clusterView{snapshot: d.inspect(t.Context())})
		if err != nil || strings.Contains(page.String(), "Survives 2 more") || !strings.Contains(page.String(), "No objects") {
			t.Errorf("got %v\n%s", err, &page)
		}
	})
}

func TestThePlannerKeepsToTheClustersUnequalZones(t *testing.T) {
	own := plan.Roster{{Zone: "a"}, {Zone: "a"}, {Zone: "a"}, {Zone: "a"}, {Zone: "b"}, {}}
	for zones, want := range map[string]struct {
		command string
		fifth   string // that node's zone
	}{"3": {"strew plan", "b"}, "2": {"strew plan --nodes 6 --zones 2", "zone1"}} {
		if v := readForm(url.Values{"nodes": {"6"}, "zones": {zones}}, own); v.Command != want.command || v.roster[4].Zone != want.fifth {
			t.Errorf("%s zones: got %q for %v", zones, v.Command, v.roster)
		}
	}
}
