package chart

import (
	"bytes"
	"errors"
	"fmt"
	"image/color"
	"io"
	"os"
	"path/filepath"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
	"gonum.org/v1/plot/vg/vgsvg"

	"github.com/strew/strew/internal/base/errkind"
)

// A Chart is a set of series over one pair of axes, with a legend beside them.
type Chart struct {
	Title  string
	X, Y   Axis
	Series []Series
	Marks  []Mark
}

// A Point is a position in the units of the axes. Points that an axis cannot
// show, such as infinitely many nines, are left out.
type Point struct{ X, Y float64 }

// A Series is one curve. Each gets the next colour.
type Series struct {
	Name   string // in the legend, unless empty
	Points []Point
	Style  Style
	// Measured are drawn as dots in the curve's colour.
	Measured []Measured
}

// A Measured point has a bar from Low to High, if they differ. An end that the
// axis cannot show runs to the edge.
type Measured struct {
	Point
	Low, High float64
}

// A Style is how a series is drawn.
type Style int

// The styles.
const (
	Line Style = iota
	Dashed
	LineAndDots
	Dots
	Guide // a thin grey line, for a target or a diagonal
)

// A Mark is a ring with a label, for a point worth naming.
type Mark struct {
	Point
	Label string
}

const (
	width, height = 8.5 * vg.Inch, 4.6 * vg.Inch
	margin        = vg.Length(10)
)

// palette is Okabe and Ito's, which colour-blind readers can tell apart.
var palette = []color.RGBA{
	{0, 114, 178, 255}, {213, 94, 0, 255}, {0, 158, 115, 255}, {204, 121, 167, 255},
	{230, 159, 0, 255}, {86, 180, 233, 255}, {0, 0, 0, 255},
}

// Sample returns count points of a curve, for t evenly spaced from first to last.
func Sample(first, last float64, count int, at func(t float64) Point) []Point {
	points := make([]Point, count)
	for i := range points {
		points[i] = at(first + (last-first)*float64(i)/float64(max(count-1, 1)))
	}
	return points
}

// CheckPath returns an error of kind errkind.Invalid unless path names an .svg or
// .png file in a folder that exists. Call it before the work of filling a chart.
func CheckPath(path string) error {
	if ext := strings.ToLower(filepath.Ext(path)); ext != ".svg" && ext != ".png" {
		return errkind.Invalid.Errorf("cannot plot to %q: give a file name that ends in .svg or .png", path)
	}
	if info, err := os.Stat(filepath.Dir(path)); err != nil || !info.IsDir() {
		return errkind.Invalid.Errorf("cannot plot to %q: there is no folder %q; create it first", path, filepath.Dir(path))
	}
	return nil
}

// Save writes the chart as SVG or PNG, by the path's extension. The file is
// not touched until the whole picture has been drawn. It is then written in place,
// so that it keeps its links and its mode; a picture lost in a crash can be drawn again.
func (c Chart) Save(path string) error {
	if err := CheckPath(path); err != nil {
		return err
	}
	write := c.WriteSVG
	if strings.EqualFold(filepath.Ext(path), ".png") {
		write = c.WritePNG
	}
	var picture bytes.Buffer
	if err := write(&picture); err != nil {
		return err
	}
	if err := os.WriteFile(path, picture.Bytes(), 0o666); err != nil {
		return fmt.Errorf("save the plot as %q: %w", path, errors.Unwrap(err))
	}
	return nil
}

// WriteSVG writes the chart as one svg element with nothing before it, which
// serves as a file and inside an HTML page alike.
func (c Chart) WriteSVG(w io.Writer) error {
	canvas := vgsvg.New(width, height)
	if err := c.draw(canvas); err != nil {
		return err
	}
	var document bytes.Buffer
	if _, err := canvas.WriteTo(&document); err != nil {
		return err
	}
	svg := document.String()
	svg = svg[strings.Index(svg, "<svg"):]
	// The library names a font that few machines have. Arial has its metrics.
	svg = strings.ReplaceAll(svg, `style="font-family:Liberation Sans;`, `style="font-family:Liberation Sans,Arial,Helvetica,sans-serif;`)
	_, err := io.WriteString(w, svg)
	return err
}

// WritePNG writes the chart as a PNG image.
func (c Chart) WritePNG(w io.Writer) error {
	canvas := vgimg.NewWith(vgimg.UseWH(width, height), vgimg.UseDPI(144))
	if err := c.draw(canvas); err != nil {
		return err
	}
	_, err := vgimg.PngCanvas{Canvas: canvas}.WriteTo(w)
	return err
}

func sans(size font.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

func (c Chart) draw(canvas vg.CanvasSizer) error {
	p := plot.New()
	p.Title.Text, p.Title.TextStyle.Font, p.Title.Padding = c.Title, sans(13), margin
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = color.Gray{Y: 230}, color.Gray{Y: 230}
	p.Add(grid)

	legend := plot.NewLegend()
	legend.Top, legend.Left, legend.Padding, legend.TextStyle.Font = true, true, 4, sans(10)
	legendWidth := vg.Length(0)
	for i, series := range c.Series {
		thumbs, err := c.addSeries(p, series, palette[i%len(palette)])
		if err != nil {
			return fmt.Errorf("plot %q: %w", series.Name, err)
		}
		if len(series.Measured) > 0 {
			p.Add(measuredPlotter{c, series.Measured, palette[i%len(palette)]})
		}
		if series.Name != "" && thumbs != nil {
			legend.Add(series.Name, thumbs...)
			legendWidth = max(legendWidth, legend.TextStyle.Width(series.Name)+legend.ThumbnailWidth+2*margin)
		}
	}
	marks := markPlotter{chart: c, style: p.X.Tick.Label}
	marks.style.Font = sans(10)
	for _, mark := range c.Marks {
		if c.shows(mark.Point) {
			marks.marks = append(marks.marks, mark)
		}
	}
	p.Add(marks)
	c.X.apply(&p.X, 0.03)
	c.Y.apply(&p.Y, 0.09) // room for the labels of marks

	page := draw.New(canvas)
	page.SetColor(color.White)
	page.Fill(page.Path())
	legendWidth = min(legendWidth, width/3)
	p.Draw(draw.Crop(page, margin, -margin-legendWidth, margin, -margin))
	legend.Draw(draw.Crop(page, width-legendWidth, 0, 0, -4*margin))
	return nil
}

func (c Chart) shows(p Point) bool { return c.X.shows(p.X) && c.Y.shows(p.Y) }

func (c Chart) addSeries(p *plot.Plot, series Series, colour color.Color) ([]plot.Thumbnailer, error) {
	var points plotter.XYs
	for _, point := range series.Points {
		if c.shows(point) {
			points = append(points, plotter.XY(point))
		}
	}
	if len(points) == 0 {
		return nil, nil
	}
	line, dots, err := plotter.NewLinePoints(points)
	if err != nil {
		return nil, err
	}
	line.Color, line.Width = colour, 1.6
	dots.GlyphStyle = draw.GlyphStyle{Color: colour, Radius: 2.5, Shape: draw.CircleGlyph{}}
	switch series.Style {
	case Dots:
		p.Add(dots)
		return []plot.Thumbnailer{dots}, nil
	case LineAndDots:
		p.Add(line, dots)
		return []plot.Thumbnailer{line, dots}, nil
	case Dashed:
		line.Dashes = []vg.Length{5, 3}
	case Guide:
		line.Color, line.Width, line.Dashes = color.Gray{Y: 110}, 1, []vg.Length{2, 2}
	}
	p.Add(line)
	return []plot.Thumbnailer{line}, nil
}
