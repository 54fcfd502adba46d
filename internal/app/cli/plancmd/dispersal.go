package plancmd

import (
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/strew/strew/dispersal"
	"github.com/strew/strew/internal/app/chart"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/program"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/plan"
)

// maxListed is the most schemes that --removed lists one by one.
const maxListed = 100_000

type dispersalOptions struct {
	nodes    count
	overhead overhead
	among    schemeList
	p        probability
	removed  bool
	plot     plotPath
}

func dispersalCommand() *cobra.Command {
	o := &dispersalOptions{overhead: overhead{N: 3, M: 2}, p: plan.DefaultP}
	const example = "strew plan dispersal --nodes 11 --max-overhead 3"
	cmd := &cobra.Command{
		Use:   "dispersal",
		Short: "Find the most reliable (m, n) for every p (Sun and Shieh)",
		Long: `Find the most reliable way to cut data into n pieces of which any m rebuild it.

It shows which of Sun and Shieh's theorems rule out which schemes, and the range
of p in which each of the others is best. It considers the pieces alone, so the
limits and the threshold of strew plan do not apply.`,
		Example: "  " + example + " --p 0.9\n  strew plan dispersal --among 1:2,2:4,3:6 --plot curves.svg",
		Args:    program.NoArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := checkFlags(cmd, oneOf("nodes", "among", example), excludes("among", "it lists the schemes itself", "nodes", "max-overhead")); err != nil {
				return err
			}
			r, err := o.report()
			if err != nil {
				return errkind.Invalid.Wrap(err)
			}
			return present(cmd, r, o.plot, r.Warnings)
		},
	}
	fs := cmd.Flags()
	fs.SortFlags = false
	fs.Var(&o.nodes, "nodes", "most pieces, one for each node, up to 10000")
	fs.Var(&o.overhead, "max-overhead", "most n/m, like 1.5 or 4/3")
	fs.Var(&o.among, "among", "compare just these schemes")
	fs.Var(&o.p, "p", "probability that a node is up")
	fs.BoolVar(&o.removed, "removed", false, "list every scheme that is ruled out, as --among does, for up to 100000 schemes")
	fs.Var(&o.plot, "plot", "draw the reliability curves and their crossings in an .svg or .png file")
	return cmd
}

type dispersalReport struct {
	Feasible   int         `json:"feasible"`
	Shortcut   bool        `json:"shortcut"`
	Rules      []ruleCount `json:"rules"`
	Removed    []removal   `json:"removed,omitzero"`
	NeverBest  []pair      `json:"never_best"`
	Candidates []candidate `json:"candidates"`
	P          float64     `json:"p"`
	Best       bestScheme  `json:"best"`
	Warnings   []string    `json:"warnings"`

	subject string // the set of schemes, in words
	among   bool
}

type pair struct {
	M int `json:"m"`
	N int `json:"n"`
}

func (p pair) String() string    { return dispersal.Scheme(p).String() }
func (p pair) overhead() float64 { return float64(p.N) / float64(p.M) }

type ruleCount struct {
	Theorem dispersal.Rule `json:"theorem"`
	Removed int            `json:"removed"`
	reason  string
}

type removal struct {
	pair
	Theorem dispersal.Rule `json:"theorem"`
	By      []pair         `json:"by"`
}

type candidate struct {
	pair
	FromP float64 `json:"from_p"`
	ToP   float64 `json:"to_p"`
}

type bestScheme struct {
	pair
	Unavailability float64 `json:"unavailability"`
	Nines          float64 `json:"nines"`
}

func (o *dispersalOptions) report() (*dispersalReport, error) {
	p, schemes := float64(o.p), []dispersal.Scheme(o.among)
	r := &dispersalReport{Feasible: len(schemes), P: p, among: len(schemes) > 0, NeverBest: []pair{}, Warnings: []string{}}
	maxOverhead := dispersal.Overhead(o.overhead)
	if r.among {
		r.subject = "given"
		maxOverhead = slices.MaxFunc(schemes, func(a, b dispersal.Scheme) int { return a.Overhead().Compare(b.Overhead()) }).Overhead()
	} else {
		feasible, err := dispersal.NewFeasible(maxOverhead, int(o.nodes))
		if err != nil {
			return nil, err
		}
		r.subject = fmt.Sprintf("on %s with n/m at most %v", show.Count(int(o.nodes), "node"), maxOverhead)
		r.Feasible, schemes = feasible.Len(), feasible.Widest()
		_, r.Shortcut = feasible.Shortcut()
		if o.removed {
			if r.Feasible > maxListed {
				return nil, fmt.Errorf("--removed lists at most %d schemes and there are %d; leave it out to see counts", maxListed, r.Feasible)
			}
			schemes = slices.Collect(feasible.All())
		}
	}

	kept, removed := dispersal.Prune(schemes)
	r.countRemovals(removed, r.Feasible-len(schemes), r.among || o.removed)
	hasRange := map[dispersal.Scheme]bool{}
	for _, best := range dispersal.Ranges(kept) {
		r.Candidates = append(r.Candidates, candidate{pair(best.Scheme), best.From, best.To})
		hasRange[best.Scheme] = true
	}
	for _, s := range kept {
		if !hasRange[s] {
			r.NeverBest = append(r.NeverBest, pair(s))
		}
	}
	best, err := dispersal.BestAmong(kept, p)
	if err != nil {
		return nil, err
	}
	r.Best = bestScheme{pair(best), dispersal.Unavailability(best.M, best.N, p), dispersal.Nines(best.M, best.N, p)}
	if dispersal.ScalesDown(maxOverhead, p) {
		r.Warnings = append(r.Warnings, fmt.Sprintf(
			"n/m is at most %v, which is below 1/p = %.6g, so more nodes make things worse (Theorem 3.7); allow more overhead or use better nodes", maxOverhead, 1/p))
	}
	return r, nil
}

// countRemovals takes the number of schemes that Theorem 3.1 ruled out before
// they were ever listed.
func (r *dispersalReport) countRemovals(removed []dispersal.Removal, unlisted int, list bool) {
	r.Rules = []ruleCount{
		{dispersal.SameM, unlisted, "the same m with more pieces is better"},
		{dispersal.SameN, 0, "the same n with a smaller m is better"},
		{dispersal.SameSpare, 0, "the same n - m on fewer nodes is better"},
		{dispersal.SameOverhead, 0, "of one n/m, the smallest or the largest is better"},
		{dispersal.MoreAndFewer, 0, "more pieces with a smaller m is better"},
		{dispersal.MoreSpare, 0, "a larger n - m on fewer nodes is better"},
	}
	if list {
		r.Removed = []removal{}
	}
	for _, each := range removed {
		r.Rules[slices.IndexFunc(r.Rules, func(c ruleCount) bool { return c.Theorem == each.Rule })].Removed++
		if list {
			var by []pair
			for _, s := range each.By {
				by = append(by, pair(s))
			}
			r.Removed = append(r.Removed, removal{pair(each.Scheme), each.Rule, by})
		}
	}
}

func (r *dispersalReport) write(w io.Writer) error {
	fmt.Fprintf(w, "At p = %s the best is %v: overhead %.3g, unavailability %s (%s nines).\n\n",
		show.Decimal(r.P), r.Best.pair, r.Best.overhead(), show.ChanceOfNines(r.Best.Nines), show.Nines(r.Best.Nines))
	fmt.Fprintf(w, "Of the %s %s, %d can be the best:\n", show.Count(r.Feasible, "scheme"), r.subject, len(r.Candidates))
	table := show.Table(w)
	fmt.Fprintln(table, "  (m, n)\toverhead\tfrom p\tto p")
	for _, c := range r.Candidates {
		fmt.Fprintf(table, "  %v\t%.4g\t%.6g\t%.6g\n", c.pair, c.overhead(), c.FromP, c.ToP)
	}
	if len(r.Candidates) < r.Feasible {
		fmt.Fprintln(table, "\nRuled out:")
	}
	for _, rule := range r.Rules {
		if rule.Removed > 0 {
			fmt.Fprintf(table, "  %d\tby Theorem %s:\t%s\n", rule.Removed, rule.Theorem, rule.reason)
		}
	}
	if len(r.NeverBest) > 0 {
		fmt.Fprintf(table, "  %d\tby their crossings:\tat every p some other scheme is ahead\n", len(r.NeverBest))
	}
	if r.Removed != nil && len(r.Candidates) < r.Feasible {
		fmt.Fprintln(table, "\n  (m, n)\ttheorem\tbeaten by")
		for _, each := range r.Removed {
			fmt.Fprintf(table, "  %v\t%s\t%v%s\n", each.pair, each.Theorem, each.By[0], show.When(len(each.By) > 1, " or "+each.By[len(each.By)-1].String()))
		}
		for _, s := range r.NeverBest {
			fmt.Fprintf(table, "  %v\t3.6\tone candidate or another\n", s)
		}
	}
	if !r.among && !r.Shortcut {
		fmt.Fprintln(table, "\nThe search was exact: the paper's shortcut to three candidates holds only for\na whole-number overhead that is at most the number of nodes.")
	}
	return table.Flush()
}

// curves returns the schemes worth drawing: the best at p and a few candidates
// from end to end, and then as many of the others as there are colours for.
func (r *dispersalReport) curves() (solid, dashed []pair) {
	const maxCurves = 7 // the colours of a chart
	shown := min(len(r.Candidates), maxCurves-1)
	for i := range shown {
		solid = append(solid, r.Candidates[i*(len(r.Candidates)-1)/max(shown-1, 1)].pair)
	}
	if !slices.Contains(solid, r.Best.pair) {
		solid = append(solid, r.Best.pair)
	}
	slices.SortFunc(solid, func(a, b pair) int { return a.M - b.M })
	if r.among {
		dashed = slices.Clone(r.NeverBest)
		for _, each := range r.Removed {
			dashed = append(dashed, each.pair)
		}
	}
	return solid, dashed[:min(len(dashed), maxCurves-len(solid))]
}

func (r *dispersalReport) chart() chart.Chart {
	c := chart.Chart{
		Title: "Reliability of the " + show.When(!r.among, "best ") + "schemes " + r.subject,
		X:     chart.Axis{Label: "availability of a node, p", Min: 0, Max: 1},
		Y:     chart.Axis{Label: "reliability", Scale: chart.Nines, Max: 3},
	}
	at := func(s pair, p float64) chart.Point { return chart.Point{X: p, Y: dispersal.Nines(s.M, s.N, p)} }
	solid, dashed := r.curves()
	for i, s := range slices.Concat(solid, dashed) {
		curve := chart.Series{Name: s.String(), Points: chart.Sample(0, 0.9999, 400, func(p float64) chart.Point { return at(s, p) })}
		if i >= len(solid) {
			curve.Style = chart.Dashed
		}
		c.Series = append(c.Series, curve)
	}
	for i, s := range solid[1:] {
		if p, ok := dispersal.CriticalProbability(dispersal.Scheme(solid[i]), dispersal.Scheme(s)); ok {
			c.Marks = append(c.Marks, chart.Mark{Point: at(s, p), Label: fmt.Sprintf("p = %.5g", p)})
			c.Y.Max = max(c.Y.Max, 1.6*at(s, p).Y)
		}
	}
	return c
}
