package dashboard

import (
	"fmt"
	"math"
	"strings"

	"github.com/strew/strew/internal/app/chart"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/plan"
)

// The plot's size, in the units of views/figure.html.
const (
	plotWidth, plotHeight = 400, 240
	curvePoints           = 48
)

// The axes, in nines. They hold still for all usual goals, so that what moves
// when the goal changes is the curves.
const (
	fromNines, toNines = 0.3, 4.2
	maxNines           = 12
)

// A figure plots availability against p. Package chart's pictures would not do:
// their styles are inline, which the policy forbids, and have no dark variant.
type figure struct {
	Title          string
	XTicks, YTicks []tick
	Curves         []curve
	// Mark is where the first curve is at the goal's p.
	MarkX, MarkY float64
	MarkLabel    string
	Target       *float64 // its height

	p, from, to, top float64
}

type tick struct {
	At    float64
	Label string
}

type curve struct{ Name, Path string }

func newFigure(title string, goal plan.Goal) figure {
	f := figure{Title: title, p: goal.NodeAvailability(), top: maxNines}
	at := chart.ToNines(1 - f.p)
	const minNines = 0.001 // nothing is predicted for a p of 0
	f.from, f.to = min(fromNines, max(at, minNines)), max(toNines, at+0.2)
	if goal.Target > 0 {
		target := chart.ToNines(1 - goal.Target)
		f.top = max(f.top, math.Ceil(target))
		f.Target = new(f.y(target))
	}
	for nines := 1; float64(nines) <= f.to; nines += 1 + int(f.to/6) {
		label := fmt.Sprint(nines, " nines")
		if nines <= 5 {
			label = show.Percent(chart.FromNines(float64(nines)))
		}
		f.XTicks = append(f.XTicks, tick{f.x(float64(nines)), label})
	}
	for nines := 0; float64(nines) <= f.top; nines += 2 {
		f.YTicks = append(f.YTicks, tick{f.y(float64(nines)), fmt.Sprint(nines)})
	}
	f.MarkX = f.x(at)
	return f
}

func (f *figure) x(nines float64) float64 {
	return tenths(plotWidth * (nines - f.from) / (f.to - f.from))
}

// y goes on far above the plot, where curves are cut off, so that none is bent at the edge.
func (f *figure) y(nines float64) float64 { return tenths(plotHeight * (1 - min(nines/f.top, 3))) }

func tenths(x float64) float64 { return math.Round(10*x) / 10 }

// add draws a curve. All have the same number of points, which lets a browser glide from one to the next.
func (f *figure) add(name string, unavailability func(p float64) float64) {
	if len(f.Curves) == 0 {
		u := unavailability(f.p)
		f.MarkY, f.MarkLabel = max(f.y(chart.ToNines(u)), 0), show.Availability(u)
	}
	var steps []string
	for _, point := range chart.Sample(f.from, f.to, curvePoints, func(nines float64) chart.Point {
		return chart.Point{X: f.x(nines), Y: f.y(chart.ToNines(unavailability(chart.FromNines(nines))))}
	}) {
		steps = append(steps, fmt.Sprint(point.X, point.Y))
	}
	f.Curves = append(f.Curves, curve{name, "M" + strings.Join(steps, "L")})
}
