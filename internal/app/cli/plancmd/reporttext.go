package plancmd

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/strew/strew/internal/app/plantext"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/plan"
)

func (r *planReport) write(w io.Writer) error {
	r.writeHeading(w)
	plantext.ExplainParts(w, r.Plan, r.roster)
	if r.Assumes != "" { // the roster has no zones, as they count for nothing else
		plantext.Item(w, "Zones", "%s", plantext.Survival(r.Zones.ReadsUpTo, r.Zones.WritesUpTo, "zone"))
	}
	if r.Secrecy != nil {
		plantext.Paragraph(w, "Secrecy", r.Secrecy.words)
	}
	plantext.ExplainAvailability(w, r.predicted, r.goal)
	plantext.Item(w, "", "A read fails with probability %s, and a write %s.", show.Chance(r.ReadUnavailability), show.Chance(r.WriteUnavailability))
	if len(r.Parts) > 1 {
		var each []string
		for _, p := range r.Parts {
			each = append(each, p.Name+" "+show.Chance(p.Unavailability))
		}
		plantext.Item(w, "Weakest part", "The %s. Unavailability of each alone: %s.", r.Weakest, strings.Join(each, ", "))
	}
	if r.Scheme != plan.Replicate {
		plantext.Item(w, "Repair", "The other seats can mend a seat's subshares %s of the time%s.", show.Availability(1-r.RepairProbability),
			show.When(r.Zones != nil && !r.inventory, ", if they fail independently"))
	}
	r.writeDurability(w)
	if r.Assumes != "" {
		plantext.Paragraph(w, "Assumed", r.Assumes)
	}
	if r.Measured != nil {
		r.explainMeasured(w)
	}
	if r.inventory {
		fmt.Fprintf(w, "\nAvailability is %s for holders and replicas drawn at random%s.\n", cmp.Or(show.When(r.Error > 0, "estimated"), "exact"),
			show.When(r.Zones != nil, " and spread evenly over the zones"))
		fmt.Fprintf(w, "Repair is the figure for independent nodes, all as poor as the worst (%s).\n", show.Percent(r.P))
	}
	if r.Rows != nil {
		return r.writePurchases(w)
	}
	return r.writeRunnersUp(w)
}

func (r *planReport) writeDurability(w io.Writer) {
	loss, disks, repairTime := show.Chance(r.YearlyLoss), show.Percent(r.DiskFailureRate), show.Seconds(r.RepairHours*3600)
	if r.ZoneLossRate == nil {
		plantext.Item(w, "Durability", "The chance of losing a given object is about %s a year, if disks fail", loss)
		plantext.Item(w, "", "independently, %s of them a year, and each is rebuilt in %s on average.", disks, repairTime)
		return
	}
	plantext.Paragraph(w, "Durability", fmt.Sprintf("The chance of losing a given object is about %s a year, if %s of the disks and %s of the zones are lost a year, and each is rebuilt in %s on average.",
		loss, disks, show.Percent(*r.ZoneLossRate), repairTime))
}

func (r *planReport) writeHeading(w io.Writer) {
	nodes, reach := show.Count(r.Nodes, "node"), ""
	if r.Target != 0 {
		reach = ", to reach " + show.Percent(r.Target)
	}
	switch {
	case r.Rows != nil:
		fmt.Fprintf(w, "The cheapest way to reach %s is %s with p = %s, at a cost of %s:\n", show.Percent(r.Target), nodes, roundedUpP(r.P), price(r.Cost))
	case r.inventory && r.Zones != nil && r.Zones.P == 1:
		fmt.Fprintf(w, "Plan for %s in %s, taken never to fail as a whole (see --zone-p)%s:\n", nodes, show.Count(r.Zones.Count, "zone"), reach)
	case r.inventory && r.Zones != nil:
		fmt.Fprintf(w, "Plan for %s in %s, each zone up %s of the time%s:\n", nodes, show.Count(r.Zones.Count, "zone"), show.Percent(r.Zones.P), reach)
	case r.inventory:
		fmt.Fprintf(w, "Plan for the inventory's %s%s:\n", nodes, reach)
	case r.current:
		fmt.Fprintf(w, "The bucket's plan on %s%s:\n", plantext.Nodes(r.roster, r.goal), reach)
	default:
		fmt.Fprintf(w, "Plan for %s%s:\n", plantext.Nodes(r.roster, r.goal), reach)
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
	zoned := r.roster.Zones() > 0
	fmt.Fprintf(table, "\t%s\treads survive\twrites survive\t%snines\tdown a year\n", planColumns, show.When(zoned, "a zone down\t"))
	row := func(label string, f planFigures) {
		zoneDown := ""
		if zoned {
			zoneDown = plantext.ZoneDown(f.Zones.ReadsUpTo > 0, f.Zones.WritesUpTo > 0) + "\t"
		}
		fmt.Fprintf(table, "%s\t%s\t%d\t%d\t%s%s\t%s\n", label, planCells(f.Plan, f.Overhead),
			f.ReadsSurvive, f.WritesSurvive, zoneDown, show.NinesOf(f.Unavailability), plantext.Downtime(f.Unavailability))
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
		fmt.Fprintf(table, "%d\t%s\t%s\t%s%s\n", row.Nodes, roundedUpP(row.P), planCells(row.Plan, row.Overhead), price(row.Cost), show.When(row.Nodes == r.Nodes, "  <- cheapest"))
	}
	return table.Flush()
}
