package chart

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"gonum.org/v1/plot"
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

// apply is called once the data has set the axis's range.
func (a Axis) apply(axis *plot.Axis) {
	axis.Label.Text, axis.Label.TextStyle.Font, axis.Label.Padding = a.Label, sans(11), 6
	axis.Tick.Label.Font, axis.Padding = sans(10), 0
	switch {
	case a.Max > a.Min:
		axis.Min, axis.Max = a.Min, a.Max
	case axis.Min > axis.Max: // no data
		axis.Min, axis.Max = 1, 10
	case a.Scale == Log:
		room := math.Max(math.Pow(axis.Max, 0.04)/math.Pow(axis.Min, 0.04), 1.1)
		axis.Min, axis.Max = axis.Min/room, math.Min(axis.Max*room, math.MaxFloat64)
	case axis.Min == axis.Max:
		axis.Min, axis.Max = axis.Min-1, axis.Max+1
	default:
		room := (axis.Max - axis.Min) * 0.03
		axis.Min, axis.Max = axis.Min-room, axis.Max+room
	}
	switch a.Scale {
	case Log:
		axis.Scale, axis.Tick.Marker = plot.LogScale{}, plot.TickerFunc(logTicks)
	case Counts:
		axis.Tick.Marker = wholeTicks(strconv.Itoa)
	case Nines:
		axis.Tick.Marker = plot.TickerFunc(ninesTicks)
	}
}

// wholeTicks labels at most a dozen multiples of 1, 2 or 5 times a power of ten.
func wholeTicks(label func(int) string) plot.TickerFunc {
	return func(low, high float64) []plot.Tick {
		step := 1.0
		for i := 0; (high-low)/step > 12; i++ {
			step *= []float64{2, 2.5, 2}[i%3]
		}
		var ticks []plot.Tick
		for value := math.Ceil(low/step) * step; value <= high; value += step {
			ticks = append(ticks, plot.Tick{Value: value, Label: label(int(value))})
		}
		return ticks
	}
}

func ninesTicks(low, high float64) []plot.Tick {
	ticks := wholeTicks(func(nines int) string {
		switch {
		case high > 9:
			return fmt.Sprintf("%d nines", nines)
		case nines <= 0:
			return "0%"
		case nines == 1:
			return "90%"
		}
		return strings.TrimSuffix("99."+strings.Repeat("9", nines-2), ".") + "%"
	})(max(low, 0), high)
	if high-low < 4 {
		for _, percent := range []float64{50, 80, 95, 98, 99.5, 99.95} {
			if value := ToNines(1 - percent/100); value >= low && value <= high {
				ticks = append(ticks, plot.Tick{Value: value, Label: fmt.Sprintf("%g%%", percent)})
			}
		}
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
				ticks = append(ticks, plot.Tick{Value: value, Label: strconv.FormatFloat(value, 'g', 6, 64)})
			}
		}
	}
	return ticks
}
