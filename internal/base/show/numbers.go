package show

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// Bytes writes a size, like 1.5 MiB.
func Bytes(n int64) string { return humanize.IBytes(uint64(max(n, 0))) }

// Count writes a number with its noun, like 1 node or 1,200 objects.
func Count[N int | int64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return humanize.Comma(int64(n)) + " " + noun + "s"
}

// Margin writes how many further failures something survives.
func Margin(n int) string {
	if n == 0 {
		return "no more failures"
	}
	return Count(n, "more failure")
}

// Decimal writes a number in full, without an exponent unless it is tiny.
func Decimal(x float64) string {
	if x != 0 && math.Abs(x) < 1e-9 {
		return strconv.FormatFloat(x, 'g', -1, 64)
	}
	return strconv.FormatFloat(x, 'f', -1, 64)
}

// percentDigits is how many decimal digits a float64 always keeps. With more, the
// rounding error of 100*p would show. With fewer, a long run of nines would read as 100%.
const percentDigits = 15

// Percent writes a probability with all its digits, like 99.9%.
func Percent(p float64) string { return strconv.FormatFloat(100*p, 'g', percentDigits, 64) + "%" }

// Availability writes 1 − u as a percentage with two digits past its nines. It
// rounds down, so that it never claims a nine that is not there.
func Availability(u float64) string {
	if u < 1e-11 {
		return "over 99.999999999%"
	}
	scale := math.Pow10(max(int(-math.Log10(u)), 1) + 2)
	lost := math.Ceil(u * scale * (1 - 1e-9))
	return Percent((scale - lost) / scale)
}

// Uptime writes a measured share of the time. Unlike a prediction, it can be 100%.
func Uptime(share float64) string {
	if share >= 1-1e-12 {
		return "100%"
	}
	return Availability(1 - share)
}

// A float64 underflows a little below minChance, which has maxNines nines.
const (
	minChance = 1e-300
	maxNines  = 300
)

// NinesOf writes the nines of an unavailability u, which are −log₁₀ u.
func NinesOf(u float64) string {
	if u < minChance {
		return fmt.Sprint("over ", maxNines)
	}
	return Nines(math.Abs(math.Log10(u)))
}

// Nines writes a number of nines, rounded down to one decimal.
func Nines(nines float64) string { return fmt.Sprintf("%.1f", math.Floor(nines*10+1e-8)/10) }

// Chance writes a probability of failure with three digits.
func Chance(u float64) string {
	if u < minChance {
		return fmt.Sprint("under ", minChance)
	}
	return fmt.Sprintf("%.3g", u)
}

// ChanceOfNines is [Chance] for a probability that is given by its nines, because
// it may be too small for a float64.
func ChanceOfNines(nines float64) string {
	if nines < maxNines {
		return Chance(math.Pow(10, -nines))
	}
	exponent := math.Ceil(nines)
	return fmt.Sprintf("%.3ge-%.0f", math.Pow(10, exponent-nines), exponent)
}

// Span writes a length of time in one unit, like 1.5 hours.
func Span(d time.Duration) string { return Seconds(d.Seconds()) }

// spanUnits are tried in order. A unit is used from minAmount of it on.
var spanUnits = []struct {
	name               string
	seconds, minAmount float64
}{{"day", 86400, 2}, {"hour", 3600, 1}, {"minute", 60, 1}, {"second", 1, 1}, {"millisecond", 1e-3, 1}}

// Seconds is [Span] for a number of seconds.
func Seconds(seconds float64) string {
	for _, unit := range spanUnits {
		if amount := seconds / unit.seconds; amount >= unit.minAmount {
			text := strings.TrimSuffix(fmt.Sprintf("%.1f", amount), ".0")
			return text + " " + unit.name + When(text != "1", "s")
		}
	}
	return "under a millisecond"
}
