package plancmd

import (
	"fmt"
	"io"

	"github.com/strew/strew/internal/app/plantext"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/outage"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/plan"
)

// measuredDigits is how many digits past its nines a measured probability is planned with.
const measuredDigits = 3

// JointFailures is what a cluster's nodes have seen of failures that come together.
type JointFailures struct {
	MeasuredZones *ZoneMeasurement `json:"measured_zones,omitzero"` // nil until a zone has been seen from outside
	FailTogether  []Group          `json:"fail_together,omitzero"`
}

// A ZoneMeasurement divides what was measured between the zones, and the nodes while their zone was up.
type ZoneMeasurement struct {
	Zone Estimate `json:"zone"`
	Node Estimate `json:"node"`
}

// An Estimate is a measured share of the time, with 95% bounds on the probability that it stands for.
type Estimate struct {
	ObservedSeconds float64 `json:"observed_seconds"`
	Outages         int     `json:"outages"`
	Share           float64 `json:"share"`
	Low             float64 `json:"low"`
	High            float64 `json:"high"`
}

// A Group is the JSON of an [outage.Group].
type Group struct {
	Nodes    []cluster.NodeName `json:"nodes"`
	Times    int                `json:"times"`
	ByChance float64            `json:"by_chance"`
}

// DescribeJointFailures returns the JSON of an estimate and of the nodes that fail together.
func DescribeJointFailures(e outage.Estimate, groups []outage.Group) (j JointFailures) {
	estimate := func(m outage.Measurement) Estimate {
		return Estimate{ObservedSeconds: m.Observed.Seconds(), Outages: m.Outages, Share: m.Share, Low: m.Low, High: m.High}
	}
	if e.Zone.Observed > 0 {
		j.MeasuredZones = &ZoneMeasurement{Zone: estimate(e.Zone), Node: estimate(e.Node)}
	}
	for _, g := range groups {
		j.FailTogether = append(j.FailTogether, Group{Nodes: g.Nodes, Times: g.Times, ByChance: g.ByChance})
	}
	return j
}

// String says in two sentences what was seen.
func (m ZoneMeasurement) String() string {
	return fmt.Sprintf("Zones: up %s of %s, with %s, so zone-p is %s to %s with 95%% confidence. While its zone was up, a node was up %s of the time, so p is %s to %s.",
		show.Uptime(m.Zone.Share), show.Seconds(m.Zone.ObservedSeconds), show.Count(m.Zone.Outages, "outage"), show.Uptime(m.Zone.Low), show.Uptime(m.Zone.High),
		show.Uptime(m.Node.Share), show.Uptime(m.Node.Low), show.Uptime(m.Node.High))
}

// TogetherWarnings names each group of nodes that fail together, and says what to do.
func TogetherWarnings(groups []outage.Group, roster plan.Roster) (lines []string) {
	apart := "are not in one zone"
	if roster.Zones() == 0 {
		apart = "have no zone"
	}
	for _, g := range groups {
		lines = append(lines, fmt.Sprintf("%s fail together but %s, so the predicted availability may be far too high. "+
			"%s went down together %s, where chance gives %.2g. End what they share, or give them one zone. "+
			"A node keeps the zone that it was added with, so put a new node in its place: strew cluster replace OLD NEW=HOST:PORT,zone=ZONE.",
			peers.List(g.Nodes), apart, "They"+show.When(len(g.Nodes) > 2, ", or some of them,"), show.Count(g.Times, "time"), g.ByChance))
	}
	return lines
}

// withMeasured plans for a goal with the availabilities that the cluster has shown in place of its own.
func (o *planOptions) withMeasured(c Cluster, assumed plan.Goal) (*planReport, error) {
	goal := c.Cautious(assumed)
	if goal.NodeAvailability() != assumed.NodeAvailability() {
		goal.P = RoundDown(goal.P, measuredDigits)
	}
	zoneP := ""
	if goal.ZoneAvailability() != assumed.ZoneAvailability() {
		goal.ZoneP = RoundDown(goal.ZoneP, measuredDigits)
		zoneP = " and zone-p of " + show.Percent(goal.ZoneP)
	}
	r, err := o.forRoster(c.Roster, goal)
	if err != nil {
		return nil, fmt.Errorf("with the measured p of %s%s: %w", show.Percent(goal.NodeAvailability()), zoneP, err)
	}
	r.Measured, r.JointFailures, r.assumed = &c.Measured, DescribeJointFailures(c.Estimate, c.Together), assumed
	r.Warnings = append(r.Warnings, TogetherWarnings(c.Together, c.Roster)...)
	return r, nil
}

func (r *planReport) explainMeasured(w io.Writer) {
	plantext.Item(w, "Measured", "The nodes together: %s.", r.Measured)
	if r.MeasuredZones != nil {
		plantext.Paragraph(w, "", r.MeasuredZones.String())
	}
	explain := func(flag string, taken, assumed float64) {
		if taken == assumed {
			plantext.Item(w, "", "That does not yet prove more than the assumed %s of %s, so the plan keeps to it.", flag, show.Percent(assumed))
		} else {
			plantext.Item(w, "", "The plan takes %s for the assumed %s, as strew bucket set --%s %s would.", show.Percent(taken), show.Percent(assumed), flag, show.Decimal(taken))
		}
	}
	explain("p", r.P, r.assumed.NodeAvailability())
	if r.MeasuredZones != nil {
		explain("zone-p", r.goal.ZoneAvailability(), r.assumed.ZoneAvailability())
	}
}
