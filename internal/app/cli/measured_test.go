package cli

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/outage"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/plan"
)

// statusAfter returns, as words and JSON, the status of nine nodes of which some went down
// together for 10 of every 100 hours, 30 times, and which were then all up for a while.
func statusAfter(t *testing.T, zones int, calm time.Duration, failing ...cluster.NodeName) string {
	s := &admin.Status{Map: &cluster.Map{}}
	for i := range 9 {
		n := cluster.Node{Name: cluster.NodeName(fmt.Sprint("n", i))}
		if zones > 0 {
			n.Zone = cluster.Zone(fmt.Sprint("z", i%zones))
		}
		s.Map.Nodes = append(s.Map.Nodes, n)
	}
	var start time.Time
	var intervals []outage.Interval
	for i := range 30 {
		from := start.Add(time.Duration(100*i) * time.Hour)
		for _, node := range failing {
			intervals = append(intervals, outage.Interval{Node: node, From: from, Until: from.Add(10 * time.Hour)})
		}
	}
	h := must.Have(outage.FromIntervals(s.Map.Names(), intervals, start, start.Add(3000*time.Hour+calm)))
	uptime := map[cluster.NodeName]wire.Uptime{}
	for node, w := range h.Nodes {
		uptime[node] = wire.Uptime{Up: h.Observed - w.Down, Down: w.Down, Outages: w.Outages, Samples: 1e7}
	}
	for _, n := range s.Map.Nodes {
		s.Nodes = append(s.Nodes, admin.NodeStatus{Node: n, Alive: true, Report: wire.NodeStatus{Uptime: uptime, Outages: h}})
	}
	b := cluster.Bucket{ID: 1, Name: "b", Goal: plan.Goal{Target: 0.99}}
	b.Plan = must.Have(s.Map.Roster().Choose(b.Goal))
	s.Buckets = []admin.BucketStatus{{Bucket: b}}

	var out bytes.Buffer
	d := describeStatus(s, pki.Identity{}, start)
	must.Succeed(t, d.write(&out))
	must.Succeed(t, show.JSON(&out, d))
	return strings.Join(strings.Fields(out.String()), " ")
}

func TestStatusTellsWhatFailsTogether(t *testing.T) {
	for name, c := range map[string]struct {
		got        string
		want, lack []string
	}{
		"a zone": {
			statusAfter(t, 3, 0, "n0", "n3", "n6"),
			[]string{
				"Zones: up 96.6", "with 30 outages", "a node was up 100% of the time", "measured zone-p of 96.6", "--zone-p 0.96", `"measured_zones":{"zone":{`,
				"AVAILABILITY of b is with the measured p of 99.9975% and zone-p of 96.6", `"measured_p":0.9999`, `"measured_zone_p":0.966`,
			},
			[]string{"fail together", "fail_together", "--p 0.96"},
		},
		"nodes of two zones": {
			statusAfter(t, 3, 0, "n0", "n1"),
			[]string{"Zones: up 100%", "n0 and n1 fail together but are not in one zone", "30 times", "cluster replace", `"fail_together":[{"nodes":["n0","n1"],"times":30,`},
			nil,
		},
		"no zones": {
			statusAfter(t, 0, 0, "n0", "n1", "n2"),
			[]string{"n0, n1 and n2 fail together but have no zone", "give them one zone"},
			[]string{"Zones:", "measured_zones", "zone-p", "AVAILABILITY"},
		},
		"long ago": {statusAfter(t, 0, plan.Year, "n0", "n1"), nil, []string{"fail together"}},
	} {
		for _, want := range c.want {
			if !strings.Contains(c.got, want) {
				t.Errorf("%s: there is no %q in %s", name, want, c.got)
			}
		}
		for _, lack := range c.lack {
			if strings.Contains(c.got, lack) {
				t.Errorf("%s: there is %q in %s", name, lack, c.got)
			}
		}
	}
}
