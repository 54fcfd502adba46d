package prob

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
)

// Tolerance is the relative difference within which two probabilities tie.
const Tolerance = 1e-9

// Less reports whether a is below b by more than a tie.
func Less(a, b float64) bool { return a < b*(1-Tolerance) }

// Open reports whether p lies strictly between 0 and 1. NaN does not.
func Open(p float64) bool { return p > 0 && p < 1 }

// Closed reports whether p lies between 0 and 1 inclusive. NaN does not.
func Closed(p float64) bool { return p >= 0 && p <= 1 }

// Complement returns 1 − p, taking p for the short decimal that it prints as.
// Plain subtraction leaves 0.999999999999 with four correct digits.
func Complement(p float64) float64 {
	const scale = 1e15
	if units := math.Round(p * scale); units/scale == p {
		return (scale - units) / scale
	}
	return 1 - p
}

// Either returns the probability of at least one of two independent events.
func Either(a, b float64) float64 { return a + b*(1-a) }

var decimal = regexp.MustCompile(`^([+-]?(?:\d+\.?\d*|\.\d+))(?:[eE]([+-]?\d{1,3}))?\s*(%?)$`)

// Parse reads a decimal or a percentage. The caller checks its range.
// "99.9%" gives the very same float as "0.999", which dividing by 100 does not.
func Parse(text string) (float64, error) {
	parts := decimal.FindStringSubmatch(strings.TrimSpace(text))
	if parts == nil {
		return 0, fmt.Errorf("%q is not a probability; write it like 0.999 or 99.9%%", text)
	}
	exponent, _ := strconv.Atoi(parts[2]) // 0 when there is none
	if parts[3] == "%" {
		exponent -= 2
	}
	p, err := strconv.ParseFloat(parts[1]+"e"+strconv.Itoa(exponent), 64)
	if err != nil {
		return 0, fmt.Errorf("%q is out of range for a probability", text)
	}
	return p, nil
}
