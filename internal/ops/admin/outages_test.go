package admin_test

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/outage"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/internal/test/tier"
	"github.com/strew/strew/plan"
)

// outageLength is many rounds of hellos.
const outageLength = 12 * time.Second

// zoned returns the options of a cluster whose nodes are dealt to the zones in turn.
func zoned(nodes int, zones ...cluster.Zone) memory.Options {
	o := rigtest.Nodes(nodes)
	o.Zones = zones
	return o
}

func (s *scene) outage(nodes ...cluster.NodeName) {
	s.Kill(nodes...)
	time.Sleep(outageLength)
	s.Start(nodes...)
	time.Sleep(outageLength)
}

// cutFor cuts the network between two sides for a time, while their processes run on.
func (s *scene) cutFor(length time.Duration, one, other names) {
	var restores []func()
	for _, a := range one {
		for _, b := range other {
			restores = append(restores, s.Cut(rig.Party(a), rig.Party(b)), s.Cut(rig.Party(b), rig.Party(a)))
		}
	}
	time.Sleep(length)
	for _, restore := range restores {
		restore()
	}
	time.Sleep(outageLength)
}

func (s *scene) reports() *admin.Status { return must.Have(admin.Nodes(s.ctx, s.p)) }

// expectZones checks how often and for how long zones were measured to be down, to within some hellos.
func (s *scene) expectZones(outages int, slack time.Duration) admin.Fit {
	s.t.Helper()
	fit := s.reports().Fit()
	down := (1 - fit.Zone.Share) * fit.Zone.Observed.Seconds()
	if fit.Zone.Outages != outages || math.Abs(down/float64(outages)-outageLength.Seconds()) > slack.Seconds() {
		s.t.Errorf("zones were down for %.1f s in %d outages, want %d of %v: %+v", down, fit.Zone.Outages, outages, outageLength, fit)
	}
	return fit
}

func TestNodesThatFailTogetherAreNamedAndZonesMeasured(t *testing.T) {
	tier.OnlyThorough(t)
	o := zoned(6, "a", "b", "c")
	o.Upkeep.Sweep = time.Hour // sweeps would be most of the cost
	rigtest.Run(t, o, func(t *testing.T, c *rigtest.Cluster) {
		s := &scene{Cluster: c, t: t, ctx: t.Context(), p: c.Peers()}
		time.Sleep(outageLength)
		for range 3 {
			s.outage("node1", "node4")
		}
		if fit := s.expectZones(3, 3*time.Second); fit.Node.Share < 0.99 || s.reports().FailTogether() != nil {
			t.Errorf("a zone's outages count against its nodes: %+v, %v", fit, s.reports().FailTogether())
		}
		for range 6 {
			s.outage("node2", "node3")
		}
		time.Sleep(12 * time.Minute) // or so many outages in so short a time would meet by chance
		s.Stop(s.Nodes()...)
		s.Start(s.Nodes()...)
		s.AwaitReady()
		fit, groups := s.expectZones(3, 4*time.Second), s.reports().FailTogether()
		if len(groups) != 1 || fmt.Sprint(groups[0].Nodes, groups[0].Times) != "[node2 node3] 6" || fit.Node.Outages < 12 {
			t.Errorf("it names %+v, and measures %+v", groups, fit)
		}
	})
}

func TestEachOfTwoZonesIsJudgedFromTheOther(t *testing.T) {
	run(t, zoned(5, "a", "b"), 0, func(_ *testing.T, s *scene) {
		larger, smaller := names{"node1", "node3", "node5"}, names{"node2", "node4"}
		time.Sleep(outageLength)
		s.outage(larger...)
		s.expectZones(1, 4*time.Second)
		s.outage(smaller...)
		s.expectZones(2, 4*time.Second)

		// A cut between the two counts once, and the smaller side does not blame the larger.
		s.cutFor(outageLength, larger, smaller)
		s.expectZones(3, 4*time.Second)
	})
}

func TestZonesAreMeasuredBeyondTheNeighbours(t *testing.T) {
	tier.OnlyThorough(t)
	run(t, zoned(12, "a", "b", "c"), 0, func(_ *testing.T, s *scene) {
		time.Sleep(outageLength)
		s.outage("node1", "node4", "node7", "node10")
		s.outage("node2", "node5", "node8", "node11")
		s.expectZones(2, 8*time.Second) // gossip is some seconds late
	})
}

func TestACutIsRecordedByNodesWhoseNeighboursAreMostlyBeyondIt(t *testing.T) {
	tier.OnlyThorough(t)
	o := rigtest.Nodes(15)
	o.Upkeep.Sweep = time.Hour // sweeps would be most of the cost
	run(t, o, 0, func(t *testing.T, s *scene) {
		var roster names
		for _, n := range s.reports().Nodes {
			roster = append(roster, n.Name)
		}
		host, others := roster[5:10], slices.Concat(roster[:5], roster[10:])
		time.Sleep(outageLength)
		s.cutFor(2*outageLength, host, others)
		for _, n := range s.reports().Nodes {
			for _, node := range host {
				if w := n.Report.Outages.Nodes[node]; slices.Contains(others, n.Name) && (w.Outages == 0 || w.Down < outageLength) {
					t.Errorf("%s has %+v of %s", n.Name, w, node)
				}
			}
		}
	})
}

func TestARemovedNodeLeavesTheHistories(t *testing.T) {
	o := rigtest.Nodes(4)
	o.Goal = plan.Goal{Scheme: plan.Replicate, Replicas: 3}
	run(t, o, 0, func(t *testing.T, s *scene) {
		remembers := func(n admin.NodeStatus) bool { return n.Report.Outages.Nodes["node4"].Outages > 0 }
		time.Sleep(outageLength)
		s.outage("node4")
		if !slices.ContainsFunc(s.reports().Nodes, remembers) {
			t.Fatal("no node saw the outage")
		}
		s.change(admin.RosterChange{Remove: names{"node4"}})
		time.Sleep(outageLength)
		if slices.ContainsFunc(s.reports().Nodes, remembers) {
			t.Error("a node remembers it")
		}
	})
}

func TestAnAssumedZonePProvesNoBetterP(t *testing.T) {
	s := &admin.Status{Map: &cluster.Map{Nodes: nodesInZones(5, 5)}}
	for _, observer := range s.Map.Nodes {
		up := map[cluster.NodeName]bool{}
		for _, n := range s.Map.Nodes {
			up[n.Name] = true
		}
		delete(up, observer.Name)
		var clean outage.History
		clean.Add(up, 30*24*time.Hour)
		s.Nodes = append(s.Nodes, admin.NodeStatus{Node: observer, Alive: true, Report: wire.NodeStatus{Outages: &clean}})
	}
	fit := s.Fit()
	planned := fit.Cautious(plan.Goal{}).P
	advised := s.Judge(cluster.Bucket{Plan: must.Have(s.Map.Roster().Choose(plan.Goal{}))}).P
	if proved := fit.Node.Low; proved <= plan.DefaultP || planned != proved || advised != proved {
		t.Errorf("it plans with %v and advises %v, where the history proves %v", planned, advised, proved)
	}
}

func nodesInZones(count, zones int) (nodes []cluster.Node) {
	for i := range count {
		nodes = append(nodes, cluster.Node{Name: cluster.NodeName(fmt.Sprint("node", i)), Zone: cluster.Zone(fmt.Sprint("zone", i%zones)), Role: cluster.Active})
	}
	return nodes
}
