package plancmd

import (
	"fmt"
	"io"
	"strings"

	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/plan"
)

// Explain writes the plan in a few lines of plain words. It leaves the plan's
// warnings to the caller, since they belong on standard error.
func Explain(w io.Writer, pl plan.Plan, nodes int, goal plan.Goal) {
	p := goal.NodeAvailability()
	fmt.Fprintf(w, "Plan for %s, each up %s of the time:\n", show.Count(nodes, "node"), percent(p))
	explainPlan(w, pl, nodes)
	explainAvailability(w, plan.Predict(pl, nodes, p, goal.ReadShare()).Unavailability, goal)
}

func item(w io.Writer, label, format string, args ...any) {
	fmt.Fprintf(w, "  %-12s  %s\n", label, fmt.Sprintf(format, args...))
}

func explainPlan(w io.Writer, pl plan.Plan, nodes int) {
	item(w, "Failures", "%s", survival(pl.ReadsSurvive(), pl.WritesSurvive(nodes), "node"))
	switch pl.Scheme {
	case plan.Disperse:
		if pl.M == 1 {
			item(w, "Data", "Each object is encrypted and kept whole on %s.", show.Count(pl.N, "node"))
		} else {
			item(w, "Data", "Each object is encrypted and cut into %d pieces; any %d can rebuild it.", pl.N, pl.M)
		}
		item(w, "Key", "%s", sharedAmong(pl))
	case plan.Share:
		item(w, "Value", "%s", sharedAmong(pl))
	case plan.Replicate:
		item(w, "Value", "Each value is kept whole in its record, not encrypted.")
	}
	item(w, "Record", "It has %s; a read needs %d and a write %d.", show.Count(pl.Replicas, "replica"), pl.ReadQuorum, pl.WriteQuorum())
	item(w, "Overhead", "%.4g bytes are on disk for each byte stored.", pl.Overhead())
}

func survival(reads, writes int, noun string) string {
	if reads == writes {
		return "Reads and writes survive " + survived(reads, noun) + "."
	}
	return "Reads survive " + survived(reads, noun) + ", and writes survive " + survived(writes, noun) + "."
}

func survived(n int, noun string) string {
	switch n {
	case 0:
		return "no failed " + noun
	case 1:
		return "any one failed " + noun
	}
	return "any " + show.Count(n, "failed "+noun)
}

func sharedAmong(pl plan.Plan) string {
	if pl.Threshold == 1 {
		return "Every holder has all of it."
	}
	return fmt.Sprintf("Any %d of the %d holders can rebuild it, and fewer learn nothing (design: %s).", pl.Threshold, pl.N, DesignName(pl))
}

// DesignName stands in for a user's design, whose Spec spells out every block.
func DesignName(pl plan.Plan) string {
	if strings.HasPrefix(string(pl.Design), "blocks:") {
		return "your own"
	}
	return string(pl.Design)
}

func explainAvailability(w io.Writer, u float64, goal plan.Goal) {
	item(w, "Availability", "%s (%s nines) with %s reads: down %s a year.", show.Availability(u), nines(u), percent(goal.ReadShare()), downtime(u))
}

func (r *planReport) write(w io.Writer) error {
	r.writeHeading(w)
	explainPlan(w, r.Plan, r.Nodes)
	if z := r.Zones; z != nil {
		item(w, "Zones", "%s", survival(z.ReadsSurvive, z.WritesSurvive, "zone"))
	}
	explainAvailability(w, r.Unavailability, r.goal)
	item(w, "", "A read fails with probability %s, and a write %s.", chance(r.ReadUnavailability), chance(r.WriteUnavailability))
	if len(r.Parts) > 1 {
		var each []string
		for _, p := range r.Parts {
			each = append(each, p.Name+" "+chance(p.Unavailability))
		}
		item(w, "Weakest part", "The %s. Unavailability of each alone: %s.", r.Weakest, strings.Join(each, ", "))
	}
	if r.Scheme != plan.Replicate {
		item(w, "Repair", "The other seats can mend a seat's subshares %s of the time.", show.Availability(1-r.RepairProbability))
	}
	item(w, "Durability", "The chance of losing a given object is about %s a year, if disks fail", chance(r.YearlyLoss))
	item(w, "", "independently, %s of them a year, and each is rebuilt in %s on average.", percent(r.DiskFailureRate), span(r.RepairHours*3600))
	if r.Measured != nil {
		r.explainMeasured(w)
	}
	if r.inventory {
		fmt.Fprintf(w, "\nAvailability is exact for holders and replicas drawn at random%s.\n", show.When(r.Zones != nil, " and spread evenly over the zones"))
		fmt.Fprintf(w, "Repair is the figure for independent nodes, all as poor as the worst (%s).\n", percent(r.P))
	}
	if r.Rows != nil {
		return r.writePurchases(w)
	}
	return r.writeRunnersUp(w)
}

func (r *planReport) writeHeading(w io.Writer) {
	nodes, reach := show.Count(r.Nodes, "node"), ""
	if r.Target != 0 {
		reach = ", to reach " + percent(r.Target)
	}
	switch {
	case r.Rows != nil:
		fmt.Fprintf(w, "The cheapest way to reach %s is %s with p = %s, at a cost of %s:\n", percent(r.Target), nodes, reachingP(r.P), price(r.Cost))
	case r.inventory && r.Zones != nil && r.Zones.P == 1:
		fmt.Fprintf(w, "Plan for %s in %s, taken never to fail as a whole (see --zone-p)%s:\n", nodes, show.Count(r.Zones.Count, "zone"), reach)
	case r.inventory && r.Zones != nil:
		fmt.Fprintf(w, "Plan for %s in %s, each zone up %s of the time%s:\n", nodes, show.Count(r.Zones.Count, "zone"), percent(r.Zones.P), reach)
	case r.inventory:
		fmt.Fprintf(w, "Plan for the inventory's %s%s:\n", nodes, reach)
	case r.current:
		fmt.Fprintf(w, "The bucket's plan on %s, each up %s of the time%s:\n", nodes, percent(r.P), reach)
	default:
		fmt.Fprintf(w, "Plan for %s, each up %s of the time%s:\n", nodes, percent(r.P), reach)
	}
}

const planColumns = "(m, n)\tthreshold\t(g, r, w)\toverhead"

func planCells(pl plan.Plan, overhead float64) string {
	seats := fmt.Sprintf("(%d, %d)\t%d", pl.M, pl.N, pl.Threshold)
	switch pl.Scheme {
	case plan.Share:
		seats = fmt.Sprintf("(-, %d)\t%d", pl.N, pl.Threshold)
	case plan.Replicate:
		seats = "-\t-"
	}
	return fmt.Sprintf("%s\t(%d, %d, %d)\t%.3g", seats, pl.Replicas, pl.ReadQuorum, pl.WriteQuorum(), overhead)
}

func (r *planReport) writeRunnersUp(w io.Writer) error {
	if len(r.RunnersUp) == 0 {
		return nil
	}
	fmt.Fprintln(w)
	table := show.Table(w)
	fmt.Fprintf(table, "\t%s\treads survive\twrites survive\tnines\tdown a year\n", planColumns)
	row := func(label string, f planFigures) {
		fmt.Fprintf(table, "%s\t%s\t%d\t%d\t%s\t%s\n", label, planCells(f.Plan, f.Overhead),
			f.ReadsSurvive, f.WritesSurvive, nines(f.Unavailability), downtime(f.Unavailability))
	}
	row("this plan", r.planFigures)
	for _, f := range r.RunnersUp {
		row("runner-up", f)
	}
	return table.Flush()
}

func (r *planReport) writePurchases(w io.Writer) error {
	fmt.Fprintln(w)
	table := show.Table(w)
	fmt.Fprintf(table, "nodes\tleast p\t%s\tcost\n", planColumns)
	for _, row := range r.Rows {
		fmt.Fprintf(table, "%d\t%s\t%s\t%s%s\n", row.Nodes, reachingP(row.P), planCells(row.Plan, row.Overhead), price(row.Cost), show.When(row.Nodes == r.Nodes, "  <- cheapest"))
	}
	return table.Flush()
}
