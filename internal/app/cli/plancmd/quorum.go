package plancmd

import (
	"cmp"
	"fmt"
	"io"
	"math"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/app/chart"
	"github.com/strew/strew/internal/app/plantext"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/flagvalue"
	"github.com/strew/strew/internal/base/prob"
	"github.com/strew/strew/internal/base/program"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/quorum"
)

type quorumOptions struct {
	replicas, readQuorum, maxReplicas count
	p, target, epsilon, minP          probability
	reads                             flagvalue.Share
	cost                              cost
	plot                              plotPath
}

func quorumCommand() *cobra.Command {
	o := &quorumOptions{
		p: plan.DefaultP, reads: plan.DefaultReads, maxReplicas: plan.DefaultMaxReplicas,
		epsilon: quorum.DefaultEpsilon, minP: quorum.DefaultMinP, cost: cost{"odds:1", quorum.Odds{A: 1}},
	}
	const example = "strew plan quorum --replicas 5 --p 0.9 --reads 0.95"
	cmd := &cobra.Command{
		Use:   "quorum",
		Short: "Find the best quorums, or the cheapest replicas (Chang and Yuan)",
		Long: `Find the best quorums of a record, or the cheapest replicas that reach a target.

With --replicas it finds the most available read and write quorums. With --target
it finds for each number of replicas the least p that will do, and what that
costs. Majority voting is shown beside both. It considers the record alone.`,
		Example: "  " + example + "\n  strew plan quorum --target 0.99 --reads 0.95 --max-replicas 20 --cost exp:15000,15,14",
		Args:    program.NoArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := checkFlags(cmd,
				oneOf("replicas", "target", example),
				excludes("target", "it finds p and the quorums by itself", "p", "read-quorum"),
				excludes("replicas", "it fixes the number of replicas", "max-replicas"),
				needs("cost", "target"), needs("epsilon", "target"), needs("min-p", "target"),
			); err != nil {
				return err
			}
			solve := o.quorums
			if o.target != 0 {
				solve = o.costs
			}
			r, err := solve()
			if err != nil {
				return errkind.Invalid.Wrap(err)
			}
			return present(cmd, r, o.plot, nil)
		},
	}
	fs := cmd.Flags()
	fs.SortFlags = false
	fs.Var(&o.replicas, "replicas", "number of replicas, up to 1000")
	fs.Var(&o.p, "p", "probability that a node is up")
	fs.Var(&o.reads, "reads", "share of operations that are reads")
	fs.Var(&o.readQuorum, "read-quorum", "rate this read quorum instead of the best")
	fs.Var(&o.target, "target", "availability to reach at the least cost")
	fs.Var(&o.maxReplicas, "max-replicas", "most replicas to buy, up to 1000")
	fs.Var(&o.cost, "cost", costUsage)
	fs.Var(&o.epsilon, "epsilon", "relative `error` allowed in a cost")
	fs.Var(&o.minP, "min-p", "availability of the poorest node on sale")
	fs.Var(&o.plot, "plot", "draw each quorum's availability, or with --target the costs, in an .svg or .png file")
	return cmd
}

// quorumReport answers level 1 of the paper.
type quorumReport struct {
	Replicas               int     `json:"replicas"`
	R                      int     `json:"r"`
	W                      int     `json:"w"`
	Unavailability         float64 `json:"unavailability"`
	Nines                  float64 `json:"nines"`
	MajorityUnavailability float64 `json:"majority_unavailability"`
	P                      float64 `json:"p"`
	Reads                  float64 `json:"reads"`
}

func (o *quorumOptions) quorums() (report, error) {
	g, p, reads := int(o.replicas), float64(o.p), float64(o.reads)
	if g > quorum.MaxReplicas {
		return nil, fmt.Errorf("the number of replicas must be from 1 to %d, not %d", quorum.MaxReplicas, g)
	}
	r := cmp.Or(int(o.readQuorum), quorum.BestReadQuorum(g, p, reads))
	if err := quorum.Validate(g, r); err != nil {
		return nil, err
	}
	return &quorumReport{
		Replicas: g, R: r, W: quorum.WriteQuorum(g, r), P: p, Reads: reads,
		Unavailability:         quorum.Unavailability(g, r, p, reads),
		Nines:                  quorum.Nines(g, r, p, reads),
		MajorityUnavailability: prob.Fewer(quorum.Majority(g), g, p),
	}, nil
}

func (q *quorumReport) majorityNines() float64 {
	fewer, _ := prob.LogTails(quorum.Majority(q.Replicas), q.Replicas, q.P)
	return math.Abs(fewer) / math.Ln10
}

func (q *quorumReport) write(w io.Writer) error {
	g, best := q.Replicas, quorum.BestReadQuorum(q.Replicas, q.P, q.Reads)
	fmt.Fprintf(w, "With %s, each up %s of the time, and %s reads, read from %d and write to %d.\n", show.Count(g, "replica"), show.Percent(q.P), show.Percent(q.Reads), q.R, q.W)
	fmt.Fprintf(w, "The record's availability is %s (%s nines): down %s a year.\n\n", show.Availability(q.Unavailability), show.Nines(q.Nines), plantext.Downtime(q.Unavailability))
	table := show.Table(w)
	fmt.Fprintln(table, "\tr\tw\treads survive\twrites survive\tunavailability")
	row := func(label string, r, w int, nines float64) {
		fmt.Fprintf(table, "%s\t%d\t%d\t%d\t%d\t%s\n", label, r, w, g-r, g-w, show.ChanceOfNines(nines))
	}
	for r := 1; r <= quorum.MaxReadQuorum(g); r++ {
		// Of many quorums, those far from the best teach nothing.
		if max(r-best, best-r) <= 5 || r == q.R {
			row(cmp.Or(show.When(r == best, "best"), show.When(r == q.R, "pinned")), r, quorum.WriteQuorum(g, r), quorum.Nines(g, r, q.P, q.Reads))
		}
	}
	row("majority", quorum.Majority(g), quorum.Majority(g), q.majorityNines())
	return table.Flush()
}

func (q *quorumReport) chart() chart.Chart {
	maxR := quorum.MaxReadQuorum(q.Replicas)
	each := chart.Sample(1, float64(maxR), maxR, func(r float64) chart.Point {
		return chart.Point{X: r, Y: quorum.Nines(q.Replicas, int(math.Round(r)), q.P, q.Reads)}
	})
	return chart.Chart{
		Title: fmt.Sprintf("Quorums of %s at p = %s with %s reads", show.Count(q.Replicas, "replica"), show.Decimal(q.P), show.Percent(q.Reads)),
		X:     chart.Axis{Label: "read quorum, r", Scale: chart.Counts},
		Y:     chart.Axis{Label: "availability", Scale: chart.Nines},
		Series: []chart.Series{
			{Name: "w = g + 1 − r", Style: chart.LineAndDots, Points: each},
			{Name: "majority voting", Style: chart.Guide, Points: []chart.Point{{X: 0.8, Y: q.majorityNines()}, {X: float64(maxR) + 0.2, Y: q.majorityNines()}}},
		},
		Marks: []chart.Mark{{Point: each[q.R-1], Label: fmt.Sprintf("r = %d, w = %d", q.R, q.W)}},
	}
}

// costReport answers levels 2 and 3 of the paper.
type costReport struct {
	Rows       []costRow `json:"rows"`
	Best       costRow   `json:"best"`
	Target     float64   `json:"target"`
	Reads      float64   `json:"reads"`
	Epsilon    float64   `json:"epsilon"`
	Bisections int       `json:"bisections"`

	cost string
	minP float64
}

type costRow struct {
	Replicas     int     `json:"replicas"`
	R            int     `json:"r"`
	W            int     `json:"w"`
	P            float64 `json:"p"`
	Cost         float64 `json:"cost"`
	MajorityP    float64 `json:"majority_p"`
	MajorityCost float64 `json:"majority_cost"`
}

func newCostRow(row quorum.Row) costRow {
	return costRow{row.Replicas, row.ReadQuorum, quorum.WriteQuorum(row.Replicas, row.ReadQuorum), row.P, row.Cost, row.MajorityP, row.MajorityCost}
}

func (o *quorumOptions) costs() (_ report, err error) {
	problem := quorum.Problem{Target: float64(o.target), Reads: float64(o.reads), Cost: o.cost.function, Epsilon: float64(o.epsilon), MinP: float64(o.minP)}
	var rows []quorum.Row
	var best quorum.Row
	if o.replicas != 0 {
		best, err = problem.Solve(int(o.replicas))
		rows = []quorum.Row{best}
	} else {
		rows, best, err = problem.Cheapest(int(o.maxReplicas))
	}
	if err != nil {
		return nil, err
	}
	c := &costReport{
		Best: newCostRow(best), Target: problem.Target, Reads: problem.Reads, Epsilon: problem.Epsilon,
		Bisections: o.cost.function.Bisections(problem.Target, problem.Epsilon), cost: o.cost.text, minP: problem.MinP,
	}
	for _, row := range rows {
		c.Rows = append(c.Rows, newCostRow(row))
	}
	return c, nil
}

func (c *costReport) write(w io.Writer) error {
	fmt.Fprintf(w, "The cheapest way to reach %s with %s reads is %s with p = %s,\nreading from %d and writing to %d, at a cost of %s.\n\n",
		show.Percent(c.Target), show.Percent(c.Reads), show.Count(c.Best.Replicas, "replica"), roundedUpP(c.Best.P), c.Best.R, c.Best.W, price(c.Best.Cost))
	table := show.Table(w)
	fmt.Fprintln(table, "replicas\tr\tw\tleast p\tcost\tmajority's p\tmajority's cost")
	atFloor := false
	for _, row := range c.Rows {
		atFloor = atFloor || row.P == c.minP
		fmt.Fprintf(table, "%d\t%d\t%d\t%s\t%s\t%s\t%s%s\n", row.Replicas, row.R, row.W, roundedUpP(row.P), price(row.Cost),
			roundedUpP(row.MajorityP), price(row.MajorityCost), show.When(row == c.Best && len(c.Rows) > 1, "  <- cheapest"))
	}
	fmt.Fprintf(table, "\nCosts are by %s, and within a relative %g of the least.\n", show.Text(c.cost), c.Epsilon)
	if atFloor {
		fmt.Fprintf(table, "Where p is %s, poorer nodes might do too; see --min-p.\n", show.Decimal(c.minP))
	}
	return table.Flush()
}

func (c *costReport) chart() chart.Chart {
	best, majority := chart.Series{Name: "best quorums", Style: chart.LineAndDots}, chart.Series{Name: "majority voting", Style: chart.Dashed}
	for _, row := range c.Rows {
		best.Points = append(best.Points, chart.Point{X: float64(row.Replicas), Y: row.Cost})
		majority.Points = append(majority.Points, chart.Point{X: float64(row.Replicas), Y: row.MajorityCost})
	}
	if len(c.Rows) == 1 {
		majority.Style = chart.Dots
	}
	return chart.Chart{
		Title:  fmt.Sprintf("The least cost of reaching %s with %s reads", show.Percent(c.Target), show.Percent(c.Reads)),
		X:      chart.Axis{Label: "replicas", Scale: chart.Counts},
		Y:      chart.Axis{Label: "cost of all replicas", Scale: chart.Log},
		Series: []chart.Series{best, majority},
		Marks:  []chart.Mark{{Point: chart.Point{X: float64(c.Best.Replicas), Y: c.Best.Cost}, Label: "cheapest: p = " + roundedUpP(c.Best.P)}},
	}
}
