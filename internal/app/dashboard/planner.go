package dashboard

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/strew/strew/internal/app/cli/plancmd"
	"github.com/strew/strew/internal/app/plantext"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/plan"
)

// rankedPlans is the plan and its runners-up.
const rankedPlans = 4

// A field of the planner's form is a flag of strew plan, and is parsed by it.
type field struct {
	Name, Label, Blank string
	Steps              string // the values that its slider stops at; "-" is none
	Value, Problem     string
}

// fields leaves out --design, because it can name a file on this machine.
var fields = []field{
	{Name: "nodes", Label: "Nodes", Steps: "1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 18 20 24 32 50 100"},
	{Name: "p", Label: "A node is up (p)", Blank: "99%", Steps: "60% 70% 80% 85% 90% 93% 95% 97% 98% 99% 99.3% 99.5% 99.7% 99.9% 99.95% 99.99%"},
	{Name: "max-overhead", Label: "Most overhead", Blank: "default", Steps: "- 1 1.1 1.2 1.25 1.34 1.4 1.5 1.67 1.75 2 2.5 3 4 5"},
	{Name: "target", Label: "Target availability", Blank: "none", Steps: "- 99% 99.9% 99.99% 99.999% 99.9999% 99.99999% 99.999999% 99.9999999%"},
	{Name: "reads", Label: "Share of reads", Blank: "90%", Steps: "0% 10% 25% 50% 75% 90% 95% 99% 100%"},
	{Name: "scheme", Label: "Scheme"},
}

type plannerView struct {
	Fields  []field
	Schemes []plan.Scheme
	Problem string // why there is no plan
	// Short says that the target is out of reach, and Plans are the most available instead.
	Short string

	Nodes    int
	Goal     plan.Goal
	Plans    []rankedPlan
	Warnings []string
	Command  string
	Figures  []figure
}

type rankedPlan struct {
	plan.Plan
	plan.Prediction
}

func (d *Dashboard) plannerView(ctx context.Context, query url.Values) (plannerView, error) {
	if len(query) == 0 {
		query = d.ownGoal()
	}
	v := readForm(query)
	if v.Problem != "" {
		return v, nil
	}
	if err := d.planning.LockContext(ctx); err != nil {
		return v, err
	}
	defer d.planning.Unlock()
	v.choose()
	return v, nil
}

// ownGoal starts the form from the cluster's size and its default bucket.
func (d *Dashboard) ownGoal() url.Values {
	m := d.Peers.Map()
	query := url.Values{"nodes": {strconv.Itoa(len(m.Active()))}}
	if b := m.BucketNamed(cluster.DefaultBucket); b != nil {
		query.Set("p", show.Percent(b.Goal.NodeAvailability()))
		query.Set("reads", show.Percent(b.Goal.ReadShare()))
		query.Set("scheme", string(b.Goal.Scheme))
		if b.Goal.Target > 0 {
			query.Set("target", show.Percent(b.Goal.Target))
		}
		if b.Goal.MaxOverhead != (plan.Goal{}).MaxOverhead {
			query.Set("max-overhead", b.Goal.MaxOverhead.String())
		}
	}
	return query
}

func readForm(query url.Values) plannerView {
	v := plannerView{Schemes: []plan.Scheme{plan.Disperse, plan.Share, plan.Replicate}, Command: "strew plan"}
	set := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags := plancmd.AddFlags(set)
	for _, f := range fields {
		var err error
		if f.Value = strings.TrimSpace(query.Get(f.Name)); f.Name == "nodes" {
			if v.Nodes, err = strconv.Atoi(f.Value); err != nil || v.Nodes < 1 || v.Nodes > cluster.MaxNodes {
				err = fmt.Errorf("give a whole number from 1 to %d", cluster.MaxNodes)
			}
		} else if flag := set.Lookup(f.Name); f.Value != "" {
			err, flag.Changed = flag.Value.Set(f.Value), true
		}
		if err != nil {
			f.Problem = sentence(err.Error())
			v.Problem = f.Label + ": " + err.Error() + "."
		} else if f.Value != "" && f.Value != string(plan.Disperse) {
			v.Command += " --" + f.Name + " " + show.Word(f.Value)
		}
		v.Fields = append(v.Fields, f)
	}
	var err error
	if v.Goal, err = flags.Goal(); err != nil && v.Problem == "" {
		v.Problem = sentence(err.Error())
	}
	return v
}

func (v *plannerView) choose() {
	plans, err := plan.Rank(v.Nodes, v.Goal, rankedPlans)
	if errors.Is(err, plan.ErrUnreachable) {
		v.Short = sentence(err.Error())
		untargeted := v.Goal
		untargeted.Target = 0
		plans, err = plan.Rank(v.Nodes, untargeted, rankedPlans)
	}
	if err != nil {
		v.Problem = sentence(err.Error())
		return
	}
	p := v.Goal.NodeAvailability()
	for _, pl := range plans {
		v.Plans = append(v.Plans, rankedPlan{pl, v.predict(pl, p)})
	}
	v.Warnings = plans[0].Warnings(p)
	v.Figures = []figure{v.plansFigure(), v.partsFigure()}
}

func (v *plannerView) predict(pl plan.Plan, p float64) plan.Prediction {
	return plan.Predict(pl, v.Nodes, p, v.Goal.ReadShare())
}

func (v *plannerView) plansFigure() figure {
	f := newFigure("The plan and its runners-up", v.Goal)
	for _, pl := range v.Plans {
		f.add(plantext.Brief(pl.Plan), func(p float64) float64 { return v.predict(pl.Plan, p).Unavailability })
	}
	return f
}

func (v *plannerView) partsFigure() figure {
	pl := v.Plans[0].Plan
	f := newFigure("Each part of the plan on its own", v.Goal)
	f.add("all together", func(p float64) float64 { return v.predict(pl, p).Unavailability })
	f.add("record", func(p float64) float64 { return v.predict(pl, p).RecordUnavailability })
	if pl.Scheme != plan.Replicate {
		f.add(plantext.Secret(pl), func(p float64) float64 { return v.predict(pl, p).KeyUnavailability })
	}
	if pl.Scheme == plan.Disperse {
		f.add("pieces", func(p float64) float64 { return v.predict(pl, p).PiecesUnavailability })
	}
	return f
}

// Pieces, Key and Record draw the plan as an object page draws a healthy object.
func (r rankedPlan) Pieces() gauge { return gauge{r.N, r.N, r.M} }
func (r rankedPlan) Key() gauge    { return gauge{r.N, r.N, r.Threshold} }
func (r rankedPlan) Record() gauge { return gauge{r.Replicas, r.Replicas, r.ReadQuorum} }
