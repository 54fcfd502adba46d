package chart

import (
	"image/color"
	"math"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// measuredPlotter draws dots with their bars. Only the dots widen the axes.
type measuredPlotter struct {
	chart  Chart
	points []Measured
	colour color.Color
}

func (m measuredPlotter) DataRange() (xmin, xmax, ymin, ymax float64) {
	var shown markPlotter
	for _, point := range m.points {
		if m.chart.shows(point.Point) {
			shown.marks = append(shown.marks, Mark{Point: point.Point})
		}
	}
	return shown.DataRange()
}

func (m measuredPlotter) Plot(c draw.Canvas, p *plot.Plot) {
	toX, toY := p.Transforms(&c)
	within := func(y float64) vg.Length { return toY(min(max(y, p.Y.Min), p.Y.Max)) }
	for _, point := range m.points {
		if !m.chart.shows(point.Point) {
			continue
		}
		at := vg.Point{X: toX(point.X), Y: toY(point.Y)}
		if !c.Contains(at) {
			continue
		}
		if point.Low != point.High && !math.IsNaN(point.Low) && !math.IsNaN(point.High) {
			c.StrokeLine2(draw.LineStyle{Color: m.colour, Width: 0.8}, at.X, within(point.Low), at.X, within(point.High))
		}
		c.DrawGlyph(draw.GlyphStyle{Color: color.White, Radius: 4, Shape: draw.CircleGlyph{}}, at)
		c.DrawGlyph(draw.GlyphStyle{Color: m.colour, Radius: 3, Shape: draw.CircleGlyph{}}, at)
	}
}
