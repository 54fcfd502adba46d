package chart

import (
	"image/color"
	"math"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// markPlotter draws marks, each label in the corner where it hides the least.
type markPlotter struct {
	chart Chart
	marks []Mark
	style text.Style
}

func (m markPlotter) DataRange() (xmin, xmax, ymin, ymax float64) {
	xmin, xmax, ymin, ymax = math.Inf(1), math.Inf(-1), math.Inf(1), math.Inf(-1)
	for _, mark := range m.marks {
		xmin, xmax, ymin, ymax = min(xmin, mark.X), max(xmax, mark.X), min(ymin, mark.Y), max(ymax, mark.Y)
	}
	return xmin, xmax, ymin, ymax
}

func (m markPlotter) Plot(c draw.Canvas, p *plot.Plot) {
	toX, toY := p.Transforms(&c)
	onCanvas := func(p Point) vg.Point { return vg.Point{X: toX(p.X), Y: toY(p.Y)} }
	room := room{canvas: c, ink: m.ink(onCanvas)}
	style := m.style
	style.XAlign, style.YAlign = text.XLeft, text.YBottom
	for _, mark := range m.marks {
		at := onCanvas(mark.Point)
		if !c.Contains(at) {
			continue
		}
		c.DrawGlyph(draw.GlyphStyle{Color: color.Black, Radius: 4.5, Shape: draw.RingGlyph{}}, at)
		if box, ok := room.take(at, vg.Point{X: style.Width(mark.Label), Y: style.Height(mark.Label)}); ok {
			c.SetColor(color.NRGBA{255, 255, 255, 200})
			c.Fill(box.Path())
			c.FillText(style, box.Min, mark.Label)
		}
	}
}

// ink returns points along all the curves.
func (m markPlotter) ink(onCanvas func(Point) vg.Point) []vg.Point {
	var ink []vg.Point
	for _, series := range m.chart.Series {
		steps := max(1, 400/max(1, len(series.Points)))
		for i, point := range series.Points {
			previous := point
			if i > 0 && series.Style != Dots {
				previous = series.Points[i-1]
			}
			if !m.chart.shows(point) || !m.chart.shows(previous) {
				continue
			}
			from, to := onCanvas(point), onCanvas(previous)
			for step := range steps {
				ink = append(ink, from.Add(to.Sub(from).Scale(vg.Length(step)/vg.Length(steps))))
			}
		}
	}
	return ink
}

type room struct {
	canvas draw.Canvas
	ink    []vg.Point
	labels []vg.Rectangle
}

// take finds a box beside a point that is on the canvas and off other labels.
func (r *room) take(at, size vg.Point) (best vg.Rectangle, ok bool) {
	const gap = 5
	left, below, minHidden := -gap-size.X, -gap-size.Y, math.MaxInt
	for _, offset := range []vg.Point{{X: left, Y: gap}, {X: gap, Y: below}, {X: gap, Y: gap}, {X: left, Y: below}} {
		box := vg.Rectangle{Min: at.Add(offset), Max: at.Add(offset).Add(size)}
		free := r.canvas.Contains(box.Min) && r.canvas.Contains(box.Max)
		for _, label := range r.labels {
			free = free && !overlap(box, label)
		}
		hidden := 0
		for _, point := range r.ink {
			if overlap(box, vg.Rectangle{Min: point, Max: point}) {
				hidden++
			}
		}
		if free && hidden < minHidden {
			best, minHidden, ok = box, hidden, true
		}
	}
	if ok {
		r.labels = append(r.labels, best)
	}
	return best, ok
}

func overlap(a, b vg.Rectangle) bool {
	return a.Min.X < b.Max.X && b.Min.X < a.Max.X && a.Min.Y < b.Max.Y && b.Min.Y < a.Max.Y
}
