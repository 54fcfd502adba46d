package plancmd

import (
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/outage"
	"github.com/strew/strew/plan"
)

func TestMeasuredPlansWithTheZonesAndNamesWhatFailsTogether(t *testing.T) {
	configured := func(cmd *cobra.Command) (Cluster, error) {
		c, err := grownCluster(cmd)
		c.Estimate.Zone = outage.Measurement{Observed: 100 * time.Hour, Outages: 4, Share: 0.98, Low: 0.9, High: 0.995}
		c.Together = []outage.Group{{Nodes: []cluster.NodeName{"a", "b"}, Times: 5, ByChance: 0.01}}
		c.Cautious = func(g plan.Goal) plan.Goal {
			g.ZoneP = 0.98
			return g
		}
		return c, err
	}
	for line, wants := range map[string][]string{
		"--measured":        {"zone-p is 90% to 99.5%", "bucket set --zone-p 0.98", "assumed p of 99.5%", "a and b fail together"},
		"--measured --json": {`"p":0.98`, `"measured_zones":{"zone":{"observed_seconds":360000,`, `"fail_together":[{"nodes":["a","b"]`},
	} {
		stdout, stderr, err := runPlanOn(configured, line)
		got := strings.Join(strings.Fields(stdout+stderr), " ")
		for _, want := range wants {
			if err != nil || !strings.Contains(got, want) {
				t.Errorf("%s: there is no %q in %s, %v", line, want, got, err)
			}
		}
	}
}
