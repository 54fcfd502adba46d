package report

import (
	"fmt"
	"slices"

	"github.com/strew/strew/internal/app/chart"
	"github.com/strew/strew/internal/app/plantext"
	"github.com/strew/strew/internal/base/prob"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/simulate"
)

// availability writes the sections of one result.
type availability struct{ *simulate.AvailabilityResult }

// Availability returns the report of an availability run.
func Availability(result *simulate.AvailabilityResult) Page {
	r := availability{result}
	page := Page{Title: "Availability of " + describeCluster(r.Cluster), Passed: r.Mismatches == 0, Conclusion: r.conclusion()}
	for _, section := range []func() *Section{r.mismatches, r.main, r.zones, r.comparison, r.dispersal, r.repairSets, r.quorums, r.years, r.forecast} {
		if s := section(); s != nil {
			page.Sections = append(page.Sections, *s)
		}
	}
	return page
}

func (r availability) conclusion() string {
	patterns := fmt.Sprintf("all %s patterns of failed nodes", number(r.Patterns))
	if !r.Exhaustive {
		patterns = fmt.Sprintf("a sample of %s patterns of failed nodes", number(r.Patterns))
	}
	tried := fmt.Sprintf("%s in %s (%.1f s, seed %d).", show.Count(r.Operations, "operation"), patterns, r.Seconds, r.Seed)
	switch r.Mismatches {
	case 0:
		return "No mismatch: " + tried
	case 1:
		return "1 mismatch: " + tried
	}
	return number(r.Mismatches) + " mismatches: " + tried
}

func (r availability) mismatches() *Section {
	if r.Mismatches == 0 {
		return nil
	}
	s := &Section{Title: "Mismatches", Lines: slices.Clone(r.Examples)}
	if more := r.Mismatches - len(r.Examples); more > 0 {
		s.Lines = append(s.Lines, fmt.Sprintf("and %s more", number(more)))
	}
	return s
}

// A row is a measurement with its name, for a table and a chart alike.
type row struct {
	name string
	simulate.Measurement
}

func (r availability) table(head string, rows []row) [][]string {
	table := [][]string{{head, "tried", "failed", "mismatches", "predicted", "measured", "95% interval", "planner"}}
	for _, m := range rows {
		planned := "-"
		if m.Planned > 0 {
			planned = scientific(m.Planned)
		}
		table = append(table, []string{m.name, number(m.Operations), number(m.Failures), number(m.Mismatches), scientific(m.Predicted), scientific(m.Measured), interval(m.Figures), planned})
	}
	if r.Exhaustive {
		for i := range table {
			table[i] = slices.Delete(table[i], 6, 7)
		}
	}
	return table
}

// chart draws predictions as curves and measurements as dots, from one number of
// nines of p to another. The curve is the planner's formula where there is one.
func (r availability) chart(title string, from, to float64, rows []row) *chart.Chart {
	const dots = 10
	c := &chart.Chart{
		Title: title + ": predicted (lines) and measured (dots)",
		X:     chart.Axis{Label: "availability of a node, p", Scale: chart.Nines},
		Y:     chart.Axis{Label: "availability", Scale: chart.Nines},
	}
	for i, m := range rows {
		series := chart.Series{Name: m.name, Points: chart.Sample(from, to, 40, func(x float64) chart.Point {
			f := m.At(chart.FromNines(x))
			if f.Planned > 0 {
				return chart.Point{X: x, Y: chart.ToNines(f.Planned)}
			}
			return chart.Point{X: x, Y: chart.ToNines(f.Predicted)}
		})}
		for dot := range dots {
			// Each row has its dots at other p, so that none hides another's.
			x := from + (to-from)*(float64(dot)+float64(i+1)/float64(len(rows)+1))/dots
			f := m.At(chart.FromNines(x))
			series.Measured = append(series.Measured, chart.Measured{Point: chart.Point{X: x, Y: chart.ToNines(f.Measured)}, Low: chart.ToNines(f.High), High: chart.ToNines(f.Low)})
		}
		c.Series = append(c.Series, series)
	}
	return c
}

// around returns the stretch of p to draw, in nines, which has the goal's in it.
func (r availability) around() (from, to float64) {
	at := chart.ToNines(prob.Complement(r.P))
	return min(0.3, at/2), min(max(at+0.7, 1.5), 15)
}

func (r availability) section(title, head, chartTitle string, rows []row) *Section {
	from, to := r.around()
	return &Section{Title: title, Table: r.table(head, rows), Chart: r.chart(chartTitle, from, to, rows)}
}

// paperSection is a section whose formula knows no zones.
func (r availability) paperSection(title, head, chartTitle string, rows []row) *Section {
	return r.section(title+show.When(r.Zones > 0, ", if no zone fails"), head, chartTitle, rows)
}

func (r availability) main() *Section {
	rows := []row{{"read", r.Read}, {"write", r.Write}}
	if r.Repair.Operations > 0 {
		rows = append(rows, row{"repair", r.Repair})
	}
	title := fmt.Sprintf("The chance of failure, with nodes that are up %s of the time", show.Percent(r.P))
	if r.Zones > 0 {
		title = fmt.Sprintf("The chance of failure, with zones that are up %s of the time, and their nodes %s of that", show.Percent(r.ZoneP), show.Percent(r.P))
	}
	s := r.section(title, "", "Availability of "+describeCluster(r.Cluster), rows)
	s.Chart.Marks = []chart.Mark{{
		Point: chart.Point{X: chart.ToNines(prob.Complement(r.P)), Y: chart.ToNines(r.Read.Measured)},
		Label: fmt.Sprintf("at p = %s, %s of reads succeed", show.Percent(r.P), show.Availability(r.Read.Measured)),
	}}
	s.Lines = []string{
		planLine(r.Plan),
		fmt.Sprintf("With %s reads, the planner said %s and the cluster gave %s.", show.Percent(r.Reads), show.Availability(r.Overall.Planned), show.Availability(r.Overall.Measured)),
	}
	if r.FallbackM > 0 {
		s.Lines = slices.Insert(s.Lines, 1, fmt.Sprintf("Writes fall back to (%d, %d), so they take %d nodes and not %d.", r.FallbackM, r.Plan.N, r.FallbackM+1, r.Plan.Ack()))
	}
	if !r.Exhaustive {
		s.Lines = append(s.Lines, fmt.Sprintf("The patterns that were not tried have a probability of %s in all.", scientific(r.Untried)))
	}
	if r.Span < r.Nodes {
		s.Lines = append(s.Lines, fmt.Sprintf("Each pattern was laid over %d nodes that include the object's own, and the others stayed up.", r.Span))
	}
	s.Notes = []string{
		`"Predicted" is the model's yes or no for each object and pattern, and "measured" is what the cluster did. Both weigh a pattern by its probability, so one run gives the dots for every p. "Planner" is the formula of strew plan, which averages over all placements and not only over the objects tried.`,
		"A repair needs the seat's own holder, so it is never more available than one node.",
	}
	if r.Zones > 0 {
		s.Notes = append(s.Notes, "A pattern in which all of a zone's nodes are down includes the failure of that zone. Along the curves only p changes, so they level off where the zones' own failures take over.")
	}
	if !r.Exhaustive {
		s.Notes = append(s.Notes, "The intervals assume nothing of the patterns that were left out, so they are wide where few nodes fail. More patterns narrow them.")
	}
	return s
}

func (r availability) zones() *Section {
	if r.ZoneOutages == nil {
		return nil
	}
	s := &Section{Title: "With a whole zone down", Table: [][]string{{"zone", "reads that succeeded", "writes that succeeded"}}}
	for _, o := range r.ZoneOutages {
		s.Table = append(s.Table, []string{o.Zone, fmt.Sprint(o.Read, " of ", o.Reads), fmt.Sprint(o.Written, " of ", o.Writes)})
	}
	switch o := r.ZoneOutages[0]; {
	case o.ReadsPromised && o.WritesPromised:
		s.Lines = []string{"The plan promises that reads and writes survive any one zone."}
	case o.ReadsPromised:
		s.Lines = []string{"The plan promises that reads survive any one zone, but not that writes do."}
	case o.WritesPromised:
		s.Lines = []string{"The plan promises that writes survive any one zone, but not that reads do."}
	default:
		s.Lines = []string{"The plan does not promise to survive a zone."}
	}
	return s
}

func (r availability) comparison() *Section {
	if r.Comparison == nil {
		return nil
	}
	plans := append([]simulate.PlanMeasurement{r.PlanMeasurement}, r.Comparison.RunnersUp...)
	var rows []row
	for _, m := range plans {
		rows = append(rows, row{plantext.Legend(m.Plan), m.Overall})
	}
	s := r.section("The chosen plan, then its runners-up", "plan", "The plans", rows)
	s.Table[0] = append(s.Table[0], "overhead")
	for i, m := range plans {
		s.Table[i+1] = append(s.Table[i+1], fmt.Sprintf("%.3g", m.Plan.Overhead()))
	}
	switch wins, target := r.Comparison.ChosenWins, r.Goal.Target; {
	case len(plans) == 1:
		s.Lines = []string{"No other plan fits the goal."}
	case wins && target == 0:
		s.Lines = []string{"The chosen plan wins: no runner-up was more available."}
	case wins:
		s.Lines = []string{fmt.Sprintf("The chosen plan wins: it reached %s, and none with less overhead did.", show.Percent(target))}
	case target == 0:
		s.Lines = []string{"A runner-up was more available for these objects. Without a target, the planner ranks plans by their seats alone."}
	default:
		s.Lines = []string{fmt.Sprintf("For these objects, the chosen plan was not the cheapest to reach %s.", show.Percent(target))}
	}
	return s
}

func (r availability) dispersal() *Section {
	trial := r.Dispersal
	if trial == nil {
		return nil
	}
	var rows []row
	for _, s := range trial.Schemes {
		rows = append(rows, row{fmt.Sprintf("(%d, %d)", s.M, s.N), s.Measurement})
	}
	s := r.paperSection("The pieces alone (Sun and Shieh): 1 − P_d(m, n)", "(m, n)", "P_d(m, n)", rows)
	s.Notes = []string{"These objects have their record on every node and their key on every holder, so only the pieces can fail."}
	if predicted, measured := trial.PredictedCrossing, trial.MeasuredCrossing; predicted > 0 {
		at := chart.ToNines(1 - predicted)
		s.Chart = r.chart("P_d(m, n)", at/3, max(2.5*at, 1), rows)
		s.Lines = []string{fmt.Sprintf("They should cross at p = %.6f, and in this sample they do not cross.", predicted)}
		if measured > 0 {
			s.Lines = []string{fmt.Sprintf("They should cross at p = %.6f, and were measured to cross at %.6f.", predicted, measured)}
			s.Chart.Marks = []chart.Mark{{
				Point: chart.Point{X: chart.ToNines(1 - measured), Y: chart.ToNines(rows[0].At(measured).Measured)},
				Label: fmt.Sprintf("they cross at p = %.4f", measured),
			}}
		}
	}
	return s
}

func (r availability) repairSets() *Section {
	trial := r.RepairSets
	if trial == nil {
		return nil
	}
	s := r.paperSection("The repair sets alone (Kacsmar and Stinson): 1 − R(p)", "worst seat", "R(p)", []row{{fmt.Sprint("seat ", trial.Seat), trial.Measurement}})
	s.Notes = []string{"These objects have no pieces and their record on every node, and the seat's holder is up, so only the repair set can fail. A repair set counts as minimal if the repair succeeded with just those nodes, and failed without any one of them."}
	sets := func(how string, counts map[int]int, expected float64) {
		if counts != nil {
			s.Lines = append(s.Lines, fmt.Sprintf("Minimal repair sets, %s %s; E(p) = %.6g of them are up.", how, bySize(counts), expected))
		}
	}
	sets("predicted:", trial.PredictedBySize, trial.PredictedExpected)
	sets("measured: ", trial.MeasuredBySize, trial.MeasuredExpected)
	return s
}

func (r availability) quorums() *Section {
	trial := r.Quorums
	if trial == nil {
		return nil
	}
	var each, overall []row
	for _, m := range trial.Rows {
		quorums := fmt.Sprintf("(%d, %d)", m.Plan.ReadQuorum, m.Plan.WriteQuorum())
		each = append(each, row{quorums + " read", m.Read}, row{quorums + " write", m.Write})
		overall = append(overall, row{"(r, w) = " + quorums, m.Overall})
	}
	title := fmt.Sprintf("The record alone (Chang and Yuan), on %s", show.Count(r.Plan.Replicas, "replica"))
	s := r.paperSection(title, "", show.Percent(r.Reads)+" reads", overall)
	s.Table = r.table("(r, w)", each)
	best := trial.Rows[trial.MeasuredBest-1].Overall
	s.Lines = []string{fmt.Sprintf("With %s reads r* should be %d, and was measured to be %d: it gave %s, and majority voting %s.",
		show.Percent(r.Reads), trial.PredictedBest, trial.MeasuredBest, show.Availability(best.Measured), show.Availability(trial.Majority.Measured))}
	s.Notes = []string{"These values are in their records, so only the replicas can fail."}
	return s
}

func (r availability) years() *Section {
	trial := r.Years
	if trial == nil {
		return nil
	}
	s := &Section{
		Title: fmt.Sprintf("What independence hides: %g years of %s", trial.Years, show.Count(trial.Objects, "object")),
		Table: [][]string{{"failures", "unreadable", "95% interval", "against plan", "unwritable", "outages", "objects lost"}},
		Notes: []string{"The figures are shares of the time. The intervals come from the spread between 20 stretches of the run, and are rough where there were few outages."},
	}
	for _, c := range trial.Scenarios {
		row := []string{c.Name, scientific(c.Read.Measured), interval(c.Read), fmt.Sprintf("%.3g times", c.Read.Measured/c.Read.Planned), scientific(c.Write.Measured), number(c.Outages), number(c.Losses)}
		if c.Read.Measured == 0 || c.Read.Planned == 0 {
			row[2], row[3] = "-", "-"
		}
		s.Table, s.Lines = append(s.Table, row), append(s.Lines, fmt.Sprintf("%s: %s.", c.Name, c.Description))
	}
	return s
}
