package plancmd

import (
	"math"
	"strconv"
)

// price writes a cost with about six digits.
func price(cost float64) string {
	if cost >= 1e5 && cost < 1e15 {
		return strconv.FormatFloat(cost, 'f', 0, 64)
	}
	return strconv.FormatFloat(cost, 'g', 6, 64)
}

// roundedUpP writes the least p that reaches a target. It rounds up, so that the p shown
// still reaches it.
func roundedUpP(p float64) string {
	digits := min(max(6, int(-math.Log10(1-p))+4), 15)
	scale := math.Pow(10, float64(digits))
	return strconv.FormatFloat(math.Ceil(p*scale-1e-3)/scale, 'f', digits, 64)
}
