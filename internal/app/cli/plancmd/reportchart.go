package plancmd

import (
	"fmt"

	"github.com/strew/strew/internal/app/chart"
	"github.com/strew/strew/internal/app/plantext"
	"github.com/strew/strew/internal/base/prob"
	"github.com/strew/strew/internal/base/show"
)

func (r *planReport) chart() chart.Chart {
	if r.Rows != nil {
		return r.costChart()
	}
	c := chart.Chart{Y: chart.Axis{Label: "availability of an operation", Scale: chart.Nines}}
	plans := r.allPlans()
	chosen := chart.Mark{Point: chart.Point{Y: chart.ToNines(r.Unavailability)}, Label: "this plan: " + show.Availability(r.Unavailability)}
	var from, to float64
	if r.inventory {
		// Unequal nodes have no one p to put on an axis.
		c.Title = "Plans for the inventory's " + show.Count(r.Nodes, "node")
		c.X = chart.Axis{Label: "overhead"}
		chosen.X, from, to = r.Overhead, 1, 1
		for _, f := range plans {
			to = max(to, f.Overhead+0.1)
			c.Series = append(c.Series, chart.Series{Name: plantext.Legend(f.Plan), Style: chart.Dots, Points: []chart.Point{{X: f.Overhead, Y: chart.ToNines(f.Unavailability)}}})
		}
		c.X.Min, c.X.Max = from-0.05, to
	} else {
		c.Title = fmt.Sprintf("Plans for %s with %s reads", show.Count(r.Nodes, "node"), show.Percent(r.Reads))
		if r.Zones != nil {
			c.Title = fmt.Sprintf("Plans for %s in %s, each zone up %s, with %s reads", show.Count(r.Nodes, "node"), show.Count(r.Zones.Count, "zone"), show.Percent(r.Zones.P), show.Percent(r.Reads))
		}
		chosen.X = chart.ToNines(prob.Complement(r.P))
		from, to = max(chosen.X-1.3, chosen.X/4), chosen.X+1
		c.X = chart.Axis{Label: "availability of a node, p", Scale: chart.Nines, Min: from, Max: to}
		for _, f := range plans {
			c.Series = append(c.Series, chart.Series{Name: plantext.Legend(f.Plan), Style: chart.Dashed, Points: chart.Sample(from, to, 60, func(x float64) chart.Point {
				goal := r.goal
				goal.P = chart.FromNines(x)
				return chart.Point{X: x, Y: chart.ToNines(r.roster.Predict(f.Plan, goal).Unavailability)}
			})})
		}
		c.Series[0].Style = chart.Line
	}
	if r.Target != 0 {
		y := chart.ToNines(prob.Complement(r.Target))
		c.Series = append(c.Series, chart.Series{Name: "target", Style: chart.Guide, Points: []chart.Point{{X: from, Y: y}, {X: to, Y: y}}})
	}
	c.Marks = []chart.Mark{chosen}
	return c
}

func (r *planReport) costChart() chart.Chart {
	costs := chart.Series{Style: chart.LineAndDots}
	for _, row := range r.Rows {
		costs.Points = append(costs.Points, chart.Point{X: float64(row.Nodes), Y: row.Cost})
	}
	return chart.Chart{
		Title:  "The least cost of reaching " + show.Percent(r.Target),
		X:      chart.Axis{Label: "nodes", Scale: chart.Counts},
		Y:      chart.Axis{Label: "cost of all nodes", Scale: chart.Log},
		Series: []chart.Series{costs},
		Marks:  []chart.Mark{{Point: chart.Point{X: float64(r.Nodes), Y: r.Cost}, Label: "cheapest: p = " + roundedUpP(r.P)}},
	}
}
