package plancmd

import (
	"fmt"
	"io"
	"strings"

	"github.com/strew/strew/internal/app/plantext"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
)

// maxNamed is the most names or zones in one list of the text. The JSON has them all.
const maxNamed = 12

func (r *historyReport) write(w io.Writer) error {
	fmt.Fprintf(w, "Replay of %s on %s%s%s:\n", show.Count(r.Outages, "outage"), show.Count(r.Nodes, "node"),
		show.When(r.Zones > 0, " in "+show.Count(r.Zones, "zone")), show.When(r.Target != 0, ", to reach "+show.Percent(r.Target)))
	r.writePeriod(w)
	r.writeNodes(w)
	r.writeEstimates(w)
	for i, g := range r.Together {
		plantext.Item(w, show.When(i == 0, "Together"), "%s fail together, but are not one zone.", listNames(g.Nodes))
		plantext.Item(w, "", "Two of them went down at once %s, where chance would give %.2g.", show.Count(g.Times, "time"), g.ByChance)
	}
	if len(r.Together) > 0 {
		plantext.Item(w, "", "The model cannot see that, so trust what was delivered, and give such nodes one zone.")
	}
	chosen := r.Plans[0]
	plantext.Item(w, "Chosen", "%s.", plantext.Brief(chosen.Plan))
	plantext.Item(w, "", "In this history, reads would have worked %s of the time, and writes %s.", show.Uptime(1-chosen.Delivered.Read), show.Uptime(1-chosen.Delivered.Write))
	return r.writePlans(w)
}

func (r *historyReport) writePeriod(w io.Writer) {
	p := r.Period
	plantext.Item(w, "Period", "From %s until %s, which is %s.", moment(p.From), moment(p.Until), show.Span(p.Until.Sub(p.From)))
	switch {
	case !p.FromGiven && !p.UntilGiven:
		plantext.Item(w, "", "Those are the file's first and last times; --history-from and --history-until set others.")
	case !p.FromGiven:
		plantext.Item(w, "", "It begins at the file's first time; --history-from sets another.")
	case !p.UntilGiven:
		plantext.Item(w, "", "It ends at the file's last time; --history-until sets another.")
	}
}

func (r *historyReport) writeNodes(w io.Writer) {
	var zones []string
	members, neverDown := map[string][]cluster.NodeName{}, 0
	for _, node := range r.Roster {
		if members[node.Zone] == nil {
			zones = append(zones, node.Zone)
		}
		members[node.Zone] = append(members[node.Zone], node.Name)
		if node.Outages == 0 {
			neverDown++
		}
	}
	source := map[nodeSource]string{
		fromHistory:   "Those that the file names; --nodes adds any that never failed.",
		fromNodesFlag: "As many as --nodes says.",
		fromInventory: "The inventory's.",
		fromCluster:   "The configured cluster's.",
	}[r.NodesFrom]
	plantext.Item(w, "Nodes", "%s%s", source, show.When(neverDown > 0, fmt.Sprintf(" Never down: %d.", neverDown)))
	for _, zone := range zones[:min(len(zones), maxNamed)] {
		plantext.Item(w, "", "%s%s", show.When(zone != "", show.Text(zone)+": "), listNames(members[zone]))
	}
	if len(zones) > maxNamed {
		plantext.Item(w, "", "and %s", show.Count(len(zones)-maxNamed, "more zone"))
	}
}

// listNames counts the nodes that have no name, and those past maxNamed.
func listNames(names []cluster.NodeName) string {
	var texts []string
	for _, name := range names {
		if name != "" && len(texts) < maxNamed {
			texts = append(texts, show.Text(string(name)))
		}
	}
	if len(texts) == 0 {
		return show.Count(len(names), "node")
	}
	return strings.Join(texts, ", ") + show.When(len(texts) < len(names), fmt.Sprintf(" and %d more", len(names)-len(texts)))
}

func (r *historyReport) writeEstimates(w io.Writer) {
	plantext.Item(w, "Node", "%s", r.NodeEstimate.describe("p", show.When(r.ZoneEstimate != nil, " while its zone was")))
	switch {
	case r.ZoneEstimate != nil:
		plantext.Item(w, "Zone", "%s", r.ZoneEstimate.describe("zone-p", ""))
	case r.Zones > 0:
		plantext.Item(w, "Zone", "A zone's outages cannot be told from its nodes', so all count as the nodes'.")
	}
}

func (e historyEstimate) describe(name, condition string) string {
	return fmt.Sprintf("Up %s of the time%s, with %s; %s is %s to %s with 95%% confidence.",
		show.Uptime(e.Share), condition, show.Count(e.Outages, "outage"), name, show.Uptime(e.Low), show.Uptime(e.High))
}

var roleWords = map[role]string{
	roleChosen: "chosen", roleRunnerUp: "runner-up", roleBest: "best in replay", roleAssumed: "without history", roleCurrent: "current",
}

func (r *historyReport) writePlans(w io.Writer) error {
	fmt.Fprintln(w)
	table := show.Table(w)
	fmt.Fprintf(table, "\t%s\tpromised\tpredicted\tdelivered%s\n", planColumns, show.When(r.Target != 0, "\ttarget"))
	for _, row := range r.Plans {
		var roles []string
		for _, why := range row.Roles {
			if why != roleRunnerUp || len(row.Roles) == 1 {
				roles = append(roles, roleWords[why])
			}
		}
		delivered := plantext.Downtime(row.Delivered.Overall)
		if row.Delivered.Overall == 0 {
			delivered = "none"
		}
		if row.Delivered.Error > 0 {
			delivered += " ± " + plantext.Downtime(row.Delivered.Error)
		}
		cells := []string{strings.Join(roles, ", "), planCells(row.Plan, row.Overhead), plantext.Downtime(row.Promised.Overall), plantext.Downtime(row.Predicted.Overall), delivered}
		if row.MetTarget != nil {
			cells = append(cells, map[bool]string{true: "met", false: "missed"}[*row.MetTarget])
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	if err := table.Flush(); err != nil {
		return err
	}
	fmt.Fprintf(w, "\nThe times are downtime a year, with %s of operations reading.\n", show.Percent(r.Reads))
	plantext.Item(w, "promised", "by the model, with %s", availabilities(r.AssumedP, r.AssumedZoneP))
	plantext.Item(w, "predicted", "by the model, with %s, which chose the plan", availabilities(r.P, r.ZoneP))
	if r.keptAssumption() {
		plantext.Item(w, "", "(few outages raise a figure above the assumed one only as far as they prove it)")
	}
	plantext.Item(w, "delivered", "in these outages, averaged over all placements of an object")
	return nil
}

// keptAssumption reports whether the plans were chosen with less than was seen, rounding aside.
func (r *historyReport) keptAssumption() bool {
	below := func(taken, seen float64) bool {
		return taken < 1 && (seen == 1 || taken < RoundDown(seen, fittedDigits))
	}
	return below(r.P, r.NodeEstimate.Share) || (r.ZoneEstimate != nil && below(r.ZoneP, r.ZoneEstimate.Share))
}

func availabilities(p, zoneP float64) string {
	nodes := "--p " + show.Percent(p)
	if p == 0 {
		nodes = "the inventory's availabilities" + show.When(zoneP != 0, " and")
	}
	return nodes + show.When(zoneP != 0, " --zone-p "+show.Percent(zoneP))
}
