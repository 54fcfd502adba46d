package flagvalue

import (
	"errors"
	"math"
	"regexp"
	"time"

	"github.com/spf13/pflag"
)

// Year is what the suffix y stands for.
const Year = 365 * 24 * time.Hour

// A DurationRange is the lengths of time that a flag accepts.
type DurationRange struct {
	Min, Max time.Duration // inclusive
	Refusal  string        // the error for any other text
}

var (
	// AnyDuration is for a flag whose command checks the range itself.
	AnyDuration = DurationRange{Min: math.MinInt64, Max: math.MaxInt64, Refusal: "write a time like 90s, 12h or 30d"}
	// PositiveDuration is for a flag that sets a field in which zero means the default.
	PositiveDuration = DurationRange{Min: 1, Max: math.MaxInt64, Refusal: "write a time above zero, like 500ms, 90s or 15m"}
)

// Duration returns a flag that sets *target, whose present value is the default. It
// takes what [time.ParseDuration] does, or a number of days or years, like 1.5d or 2y.
func Duration(target *time.Duration, accepted DurationRange) pflag.Value {
	return &duration{target, accepted}
}

type duration struct {
	target   *time.Duration
	accepted DurationRange
}

func (*duration) Type() string { return "duration" }

// String is exact, since a local cluster passes it on to its nodes.
func (d *duration) String() string {
	if *d.target == 0 {
		return "0" // pflag leaves this default out of the help, and would print "0s"
	}
	return d.target.String()
}

func (d *duration) Set(text string) error {
	value, ok := parseDuration(text)
	if !ok || value < d.accepted.Min || value > d.accepted.Max {
		return errors.New(d.accepted.Refusal)
	}
	*d.target = value
	return nil
}

var (
	daysOrYears = regexp.MustCompile(`^([0-9.]+)([dy])$`)
	hoursIn     = map[string]time.Duration{"d": 24, "y": Year / time.Hour}
)

func parseDuration(text string) (time.Duration, bool) {
	scale := time.Duration(1)
	if parts := daysOrYears.FindStringSubmatch(text); parts != nil {
		// Reading the number as hours keeps a fraction exact, which a float would not.
		text = parts[1] + "h"
		scale = hoursIn[parts[2]]
	}
	value, err := time.ParseDuration(text)
	if err != nil || value > math.MaxInt64/scale {
		return 0, false
	}
	return value * scale, true
}
