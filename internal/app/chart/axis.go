package chart

import (
	"math"
	"strconv"

	"gonum.org/v1/plot"

	"github.com/strew/strew/internal/base/show"
)

// An Axis spans its data, unless Max is above Min; curves are then cut off there.
type Axis struct {
	Label    string
	Scale    Scale
	Min, Max float64
}

// A Scale is how an axis places and labels its values.
type Scale int

// The scales.
const (
	Linear Scale = iota
	Log
	Counts // linear, with ticks at whole numbers
	Nines  // takes values made by ToNines, and is labelled 90%, 99%, 99.9%, ...
)

// ToNines turns the probability of failure into a value for a Nines axis.
func ToNines(unavailability float64) float64 { return math.Abs(math.Log10(unavailability)) }

// FromNines returns the probability of success that has that many nines.
func FromNines(nines float64) float64 { return -math.Expm1(-nines * math.Ln10) }

func (a Axis) shows(value float64) bool {
	return !math.IsNaN(value) && !math.IsInf(value, 0) && (a.Scale != Log || value > 0)
}

// apply is called once the data has set the axis's range, and widens that by a
// spare share at each end.
func (a Axis) apply(axis *plot.Axis, spare float64) {
	axis.Label.Text, axis.Label.TextStyle.Font, axis.Label.Padding = a.Label, sans(11), 6
	axis.Tick.Label.Font, axis.Padding = sans(10), 0
	switch {
	case a.Max > a.Min:
		axis.Min, axis.Max = a.Min, a.Max
	case axis.Min > axis.Max: // no data
		axis.Min, axis.Max = 1, 10
	case a.Scale == Log:
		room := math.Max(math.Pow(axis.Max, spare)/math.Pow(axis.Min, spare), 1.1)
		axis.Min, axis.Max = min(axis.Min, max(axis.Min/room, 1e-300)), min(axis.Max*room, math.MaxFloat64)
	case axis.Max-axis.Min <= 1e-6*math.Abs(axis.Max):
		room := max(1, math.Abs(axis.Max)*spare)
		axis.Min, axis.Max = axis.Min-room, axis.Max+room
	default:
		room := (axis.Max - axis.Min) * spare
		axis.Min, axis.Max = axis.Min-room, axis.Max+room
	}
	switch a.Scale {
	case Linear:
		axis.Tick.Marker = evenTicks(0, formatTick)
	case Log:
		axis.Scale, axis.Tick.Marker = plot.LogScale{}, plot.TickerFunc(logTicks)
	case Counts:
		axis.Tick.Marker = evenTicks(1, formatTick)
	case Nines:
		axis.Tick.Marker = plot.TickerFunc(ninesTicks)
	}
}

func formatTick(value float64) string { return strconv.FormatFloat(value, 'g', 7, 64) }

// evenTicks labels at most a dozen multiples of 1, 2 or 5 times a power of ten.
func evenTicks(minStep float64, label func(float64) string) plot.TickerFunc {
	return func(low, high float64) []plot.Tick {
		step := max(minStep, math.Pow(10, math.Floor(math.Log10((high-low)/12))))
		for i := 0; (high-low)/step > 12; i++ {
			step *= []float64{2, 2.5, 2}[i%3]
		}
		var ticks []plot.Tick
		for i := range 13 {
			if value := (math.Ceil(low/step) + float64(i)) * step; value <= high {
				ticks = append(ticks, plot.Tick{Value: value, Label: label(value)})
			}
		}
		return ticks
	}
}

func ninesTicks(low, high float64) []plot.Tick {
	label := func(nines float64) string {
		if high > 9 {
			return formatTick(nines) + " nines"
		}
		return show.Percent(FromNines(nines))
	}
	ticks := evenTicks(1, label)(max(low, 0), high)
	if high-low < 4 && high <= 9 {
		for whole := 0.0; whole < high; whole++ {
			for _, fraction := range []float64{0.5, 0.2} {
				if value := whole + ToNines(fraction); value >= low && value <= high {
					ticks = append(ticks, plot.Tick{Value: value, Label: label(value)})
				}
			}
		}
	}
	if len(ticks) < 2 { // too narrow for round percentages
		return evenTicks(0, func(nines float64) string { return formatTick(nines) + " nines" })(max(low, 0), high)
	}
	return ticks
}

// logTicks labels more steps of a decade the fewer decades there are.
func logTicks(low, high float64) []plot.Tick {
	decades := math.Log10(high) - math.Log10(low)
	steps := []float64{1}
	switch {
	case decades < 1:
		steps = []float64{1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8}
	case decades < 3.5:
		steps = []float64{1, 2, 5}
	}
	var ticks []plot.Tick
	for exponent := math.Floor(math.Log10(low)); exponent <= math.Log10(high); exponent += math.Ceil(decades / 10) {
		for _, step := range steps {
			if value := step * math.Pow(10, exponent); value >= low && value <= high {
				ticks = append(ticks, plot.Tick{Value: value, Label: formatTick(value)})
			}
		}
	}
	return ticks
}
