package plancmd

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/strew/strew/plan"
)

// decimal writes a number in full, without an exponent unless it is tiny.
func decimal(x float64) string {
	if x != 0 && math.Abs(x) < 1e-9 {
		return strconv.FormatFloat(x, 'g', -1, 64)
	}
	return strconv.FormatFloat(x, 'f', -1, 64)
}

// percent writes a probability that the user gave, with all its digits.
func percent(p float64) string { return strconv.FormatFloat(p*100, 'g', 15, 64) + "%" }

// nines writes −log₁₀ u, rounded down.
func nines(u float64) string {
	if u < 1e-300 {
		return "over 300"
	}
	return roundedNines(math.Abs(math.Log10(u)))
}

func roundedNines(nines float64) string { return fmt.Sprintf("%.1f", math.Floor(nines*10+1e-8)/10) }

// chance writes a probability of failure.
func chance(u float64) string {
	if u < 1e-300 {
		return "under 1e-300"
	}
	return fmt.Sprintf("%.3g", u)
}

// chanceOfNines is chance for a probability that may be too small for a float.
func chanceOfNines(nines float64) string {
	if nines < 300 {
		return chance(math.Pow(10, -nines))
	}
	exponent := math.Ceil(nines)
	return fmt.Sprintf("%.3ge-%.0f", math.Pow(10, exponent-nines), exponent)
}

// downtime writes the part u of a year.
func downtime(u float64) string { return span(u * plan.Year.Seconds()) }

func span(seconds float64) string {
	for _, unit := range []struct {
		name           string
		seconds, least float64
	}{{"day", 86400, 2}, {"hour", 3600, 1}, {"minute", 60, 1}, {"second", 1, 1}, {"millisecond", 1e-3, 1}} {
		if amount := seconds / unit.seconds; amount >= unit.least {
			if text := strings.TrimSuffix(fmt.Sprintf("%.1f", amount), ".0"); text != "1" {
				return text + " " + unit.name + "s"
			}
			return "1 " + unit.name
		}
	}
	return "under a millisecond"
}

// price writes a cost with about six digits.
func price(cost float64) string {
	if cost >= 1e5 && cost < 1e15 {
		return strconv.FormatFloat(cost, 'f', 0, 64)
	}
	return strconv.FormatFloat(cost, 'g', 6, 64)
}

// reachingP writes a least p, rounded up so that it still reaches its target.
func reachingP(p float64) string {
	digits := min(max(6, int(-math.Log10(1-p))+4), 15)
	scale := math.Pow(10, float64(digits))
	return strconv.FormatFloat(math.Ceil(p*scale-1e-3)/scale, 'f', digits, 64)
}

// Span writes a length of time as plan does, like 1.5 hours.
func Span(d time.Duration) string { return span(d.Seconds()) }

// Downtime writes the part u of a year.
func Downtime(u float64) string { return downtime(u) }
