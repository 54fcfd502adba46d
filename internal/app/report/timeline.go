package report

import (
	"fmt"
	"slices"
	"time"
)

// A Span is something that went on for a while, in one lane of a timeline.
type Span struct {
	Lane, Tip, Colour string
	From, To          time.Duration
}

// A Tick is one operation, counted at the time when it ended.
type Tick struct {
	At      time.Duration
	Outcome int // an index into the timeline's outcomes
}

// An Outcome is one way for operations to end.
type Outcome struct{ Name, Colour string }

// A Timeline is lanes of spans above a histogram of operations, laid out for SVG.
// Its size does not grow with the number of operations.
type Timeline struct {
	Width, Height float64
	Boxes         []Box
	Labels        []Label

	length time.Duration
}

// A Box is a filled rectangle.
type Box struct {
	X, Y, Width, Height float64
	Colour, Tip         string
}

// A Label is a line of text.
type Label struct {
	X, Y         float64
	Anchor, Text string
}

const (
	timelineWidth, timelineLeft, timelineSpan = 928.0, 110.0, 800.0
	laneHeight, histogramHeight, bins         = 18.0, 130.0, 200
	ruleColour                                = "#d8dee4"
)

func newTimeline(spans []Span, ticks []Tick, outcomes []Outcome) *Timeline {
	t := &Timeline{Width: timelineWidth, length: time.Millisecond}
	for _, s := range spans {
		t.length = max(t.length, s.From, s.To)
	}
	for _, tick := range ticks {
		t.length = max(t.length, tick.At)
	}
	t.addLanes(spans)
	t.addHistogram(ticks, outcomes)
	t.addAxis()
	x := timelineLeft
	for _, o := range outcomes {
		t.Boxes = append(t.Boxes, Box{X: x, Y: t.Height + 4, Width: 11, Height: 11, Colour: o.Colour})
		t.Labels = append(t.Labels, Label{x + 16, t.Height + 14, "start", o.Name})
		x += 36 + 6.5*float64(len(o.Name))
	}
	t.Height += 24
	return t
}

func (t *Timeline) x(at time.Duration) float64 {
	return timelineLeft + timelineSpan*float64(max(at, 0))/float64(t.length)
}

func (t *Timeline) addLanes(spans []Span) {
	var lanes []string
	for _, s := range spans {
		lanes = append(lanes, s.Lane)
	}
	slices.Sort(lanes)
	lanes = slices.Compact(lanes)
	for i, lane := range lanes {
		y := laneHeight * float64(i)
		t.Boxes = append(t.Boxes, Box{X: timelineLeft, Y: y + 2, Width: timelineSpan, Height: laneHeight - 4, Colour: "#f6f8fa"})
		t.Labels = append(t.Labels, Label{timelineLeft - 8, y + 13, "end", lane})
	}
	for _, s := range spans {
		y := laneHeight * float64(slices.Index(lanes, s.Lane))
		t.Boxes = append(t.Boxes, Box{t.x(s.From), y + 2, max(t.x(s.To)-t.x(s.From), 1.5), laneHeight - 4, s.Colour, s.Tip})
	}
	t.Height = laneHeight*float64(len(lanes)) + 14
}

func (t *Timeline) addHistogram(ticks []Tick, outcomes []Outcome) {
	var totals [bins]int
	counts := make([][bins]int, len(outcomes))
	for _, tick := range ticks {
		bin := min(int(bins*float64(max(tick.At, 0))/float64(t.length)), bins-1)
		counts[tick.Outcome][bin]++
		totals[bin]++
	}
	peak, bottom := max(slices.Max(totals[:]), 1), t.Height+histogramHeight
	for bin := range bins {
		top := bottom
		for i, o := range outcomes {
			if count := counts[i][bin]; count > 0 {
				height := max(histogramHeight*float64(count)/float64(peak), 1.5) // so that a lone failure shows
				top -= height
				t.Boxes = append(t.Boxes, Box{timelineLeft + timelineSpan*float64(bin)/bins, top, timelineSpan / bins, height, o.Colour, fmt.Sprint(count, " ", o.Name)})
			}
		}
	}
	perSecond := float64(peak) * bins / t.length.Seconds()
	t.Labels = append(t.Labels,
		Label{timelineLeft - 8, t.Height + 10, "end", fmt.Sprintf("%.0f a second", perSecond)},
		Label{timelineLeft - 8, t.Height + histogramHeight/2 + 4, "end", "operations"},
		Label{timelineLeft - 8, bottom, "end", "0"})
	t.Height = bottom
}

func (t *Timeline) addAxis() {
	step := time.Millisecond
	for _, next := range []time.Duration{10, 100, 500, 1e3, 2e3, 5e3, 10e3, 30e3, 60e3, 120e3, 300e3, 600e3, 1800e3} {
		if t.length/step > 12 {
			step = next * time.Millisecond
		}
	}
	for t.length/step > 12 {
		step *= 2
	}
	t.Boxes = append(t.Boxes, Box{X: timelineLeft, Y: t.Height, Width: timelineSpan, Height: 1, Colour: ruleColour})
	for at := time.Duration(0); at <= t.length; at += step {
		t.Boxes = append(t.Boxes, Box{X: t.x(at), Y: t.Height, Width: 1, Height: 5, Colour: ruleColour})
		t.Labels = append(t.Labels, Label{t.x(at), t.Height + 18, "middle", at.String()})
	}
	t.Height += 26
}
