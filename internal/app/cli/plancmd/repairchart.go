package plancmd

import (
	"fmt"
	"time"

	"github.com/strew/strew/internal/app/chart"
	"github.com/strew/strew/internal/base/prob"
	"github.com/strew/strew/internal/base/show"
)

// chart draws the worst seat's R(p) beside the chance of the fallback, a
// new dealing from τ of the other seats.
func (a repairAnswer) chart() chart.Chart {
	d := a.design
	// One point of a complex design's curve can take a second, so the number of points
	// follows from the time that one takes.
	start := time.Now()
	d.Reliability(a.Seat, a.P)
	samples := int(min(max(3*time.Second/(time.Since(start)+1), 6), 120))

	x := chart.Axis{Label: "p, the chance that a holder is up", Max: min(1.25*a.P+0.05, 0.99)}
	at, toP := chart.Point{X: a.P, Y: chart.ToNines(a.Failure)}, func(x float64) float64 { return x }
	if a.P >= 0.8 {
		at.X, toP = chart.ToNines(prob.Complement(a.P)), chart.FromNines
		x.Scale, x.Max = chart.Nines, min(1.25*at.X, 16)
	}
	curve := func(failure func(p float64) float64) []chart.Point {
		return chart.Sample(0, x.Max, samples, func(x float64) chart.Point {
			return chart.Point{X: x, Y: chart.ToNines(failure(toP(x)))}
		})
	}
	repairs := curve(func(p float64) float64 { return d.Reliability(a.Seat, p).Failure })
	top := 4.0
	for _, point := range repairs {
		if point.Y < 330 { // beyond that, the chance of failure underflows
			top = max(top, 1.15*point.Y)
		}
	}
	name := fmt.Sprintf("R(p) of seat %d", a.Seat)
	if !a.ProbabilityExact {
		name += ", at least"
	}
	return chart.Chart{
		Title: fmt.Sprintf("%s: %s, threshold %d", a.title(), show.Count(a.N, "seat"), a.Threshold),
		X:     x,
		Y:     chart.Axis{Label: "chance that a lost seat can be replaced", Scale: chart.Nines, Max: top},
		Series: []chart.Series{
			{Name: name, Points: repairs},
			{Name: "by a new dealing", Style: chart.Dashed, Points: curve(func(p float64) float64 { return prob.Fewer(a.Threshold, a.N-1, p) })},
			{Name: "99.9%", Style: chart.Guide, Points: []chart.Point{{X: 0, Y: 3}, {X: x.Max, Y: 3}}},
		},
		Marks: []chart.Mark{{Point: at, Label: fmt.Sprintf("p = %s: %s nines", show.Percent(a.P), show.NinesOf(a.Failure))}},
	}
}
