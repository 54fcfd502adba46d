package dashboard

import (
	"context"
	"errors"
	"net/url"
	"slices"

	"github.com/strew/strew/internal/app/plantext"
	"github.com/strew/strew/plan"
)

// rankedPlans is the plan and its runners-up.
const rankedPlans = 4

type plannerView struct {
	Fields  []field
	Schemes []plan.Scheme
	Problem string // why there is no plan
	// Short says that the target is out of reach, and Plans are the most available instead.
	Short string

	Goal     plan.Goal
	Plans    []rankedPlan
	Survives plan.Survival
	// ZoneFacts are the lines of strew plan about zones, and empty without zones.
	ZoneFacts []fact
	// Own says that the nodes are the cluster's own, which are not equal and evenly spread.
	Own      bool
	Warnings []string
	Command  string
	Figures  []figure

	roster plan.Roster
}

type fact struct{ Label, Text string }

type rankedPlan struct {
	plan.Plan
	plan.Prediction
	atP map[float64]plan.Prediction // five curves share the best plan's
}

func (d *Dashboard) plannerView(ctx context.Context, query url.Values) (plannerView, error) {
	if len(query) == 0 {
		query = d.ownGoal()
	}
	v := readForm(query, d.Peers.Map().Roster())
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

func (v *plannerView) choose() {
	plans, err := v.roster.Rank(v.Goal, rankedPlans)
	if errors.Is(err, plan.ErrUnreachable) {
		v.Short = sentence(err.Error())
		untargeted := v.Goal
		untargeted.Target = 0
		plans, err = v.roster.Rank(untargeted, rankedPlans)
	}
	if err != nil {
		v.Problem = sentence(err.Error())
		return
	}
	for _, pl := range plans {
		v.Plans = append(v.Plans, rankedPlan{pl, v.roster.Predict(pl, v.Goal), map[float64]plan.Prediction{}})
	}
	best := v.Plans[0]
	v.Survives = v.roster.Survives(best.Plan)
	v.Warnings = plantext.Warnings(best.Plan, v.roster, v.Goal)
	v.Figures = []figure{v.plansFigure(), v.partsFigure()}
	if v.roster.Zones() > 0 {
		v.ZoneFacts = slices.DeleteFunc([]fact{
			{"Zones", zoneSurvival(v.roster, best.Plan)},
			{"Fallback", plantext.Fallback(best.Plan, v.roster)},
			{"Secrecy", plantext.Secrecy(best.Plan, v.roster, v.roster.Secrecy(best.Plan, v.Goal), best.Prediction)},
		}, func(f fact) bool { return f.Text == "" })
	}
}

// predict is for another p than the goal's. Zones stay as available as they are.
func (v *plannerView) predict(pl rankedPlan, p float64) plan.Prediction {
	predicted, known := pl.atP[p]
	if !known {
		goal := v.Goal
		goal.P = p
		predicted = v.roster.Predict(pl.Plan, goal)
		pl.atP[p] = predicted
	}
	return predicted
}

func (v *plannerView) plansFigure() figure {
	f := newFigure("The plan and its runners-up", v.Goal)
	for _, pl := range v.Plans {
		f.add(plantext.Brief(pl.Plan), func(p float64) float64 { return v.predict(pl, p).Unavailability })
	}
	return f
}

func (v *plannerView) partsFigure() figure {
	pl := v.Plans[0]
	f := newFigure("Each part of the plan on its own", v.Goal)
	f.add("all together", func(p float64) float64 { return v.predict(pl, p).Unavailability })
	f.add("record", func(p float64) float64 { return v.predict(pl, p).RecordUnavailability })
	if pl.Scheme != plan.Replicate {
		f.add(plantext.Secret(pl.Plan), func(p float64) float64 { return v.predict(pl, p).KeyUnavailability })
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
