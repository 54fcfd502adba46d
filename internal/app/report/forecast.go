package report

import (
	"fmt"
	"math"
	"slices"

	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/simulate"
)

// closeFactor is how far a forecast may be off, either way, to count as good.
const closeFactor = 2

func (r availability) forecast() *Section {
	if r.Years == nil || r.Years.Forecast == nil {
		return nil
	}
	trial := r.Years.Forecast
	s := &Section{
		Title: fmt.Sprintf("Planning from %s of history, for the next %s", years(trial.HistoryYears), years(trial.NextYears)),
		Table: [][]string{{"predicted by", "least", "median", "most", fmt.Sprint("within a factor of ", closeFactor)}},
		Lines: []string{fmt.Sprintf("Measured over predicted unavailability, for %d histories in which failures come together. Above 1, the prediction was too good.", len(trial.Forecasts))},
	}
	addRow := func(name string, predicted func(simulate.Forecast) float64) {
		var ratios []float64
		good := 0
		for _, f := range trial.Forecasts {
			ratio := 1.0 // if both are 0
			if f.Measured != predicted(f) {
				ratio = f.Measured / predicted(f)
			}
			if ratio <= closeFactor && ratio >= 1.0/closeFactor {
				good++
			}
			ratios = append(ratios, ratio)
		}
		slices.Sort(ratios)
		n := len(ratios)
		median := (ratios[(n-1)/2] + ratios[n/2]) / 2
		s.Table = append(s.Table, []string{name, ratioText(ratios[0]), ratioText(median), ratioText(ratios[n-1]), fmt.Sprintf("%d of %d", good, n)})
	}
	addRow("independent nodes", func(f simulate.Forecast) float64 { return f.Independent })
	if r.Zones > 0 {
		addRow("the zone model", func(f simulate.Forecast) float64 { return f.Modelled })
	}
	addRow("the replay", func(f simulate.Forecast) float64 { return f.Replayed })
	noticed := 0
	for _, f := range trial.Forecasts {
		noticed += min(f.Groups, 1)
	}
	s.Lines = append(s.Lines, fmt.Sprintf("In %d of them, nodes that are not one zone were found to fail together.", noticed))
	return s
}

func years(count float64) string { return fmt.Sprintf("%g year%s", count, show.When(count != 1, "s")) }

func ratioText(ratio float64) string {
	if math.IsInf(ratio, 1) {
		return "infinite"
	}
	return fmt.Sprintf("%.3g", ratio)
}
