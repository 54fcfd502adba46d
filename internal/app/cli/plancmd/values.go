package plancmd

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/strew/strew/dispersal"
	"github.com/strew/strew/internal/app/chart"
	"github.com/strew/strew/internal/base/flagvalue"
	"github.com/strew/strew/internal/base/prob"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/quorum"
)

// The types in this file are pflag.Values that refuse bad input as it is
// parsed. pflag puts the flag's name and the text before their errors.

// probability lies strictly between 0 and 1, so 0 means that it was not given.
type probability float64

func (p *probability) Type() string   { return "probability" }
func (p *probability) String() string { return show.Decimal(float64(*p)) }

func (p *probability) Set(text string) error {
	value, err := prob.Parse(text)
	if err != nil || !prob.Open(value) {
		return errors.New("give a probability strictly between 0 and 1, like 0.999 or 99.9%")
	}
	*p = probability(value)
	return nil
}

// zoneProbability may also be 1, for zones that never fail as a whole. 0 means that it was not given.
type zoneProbability float64

func (p *zoneProbability) Type() string   { return "probability" }
func (p *zoneProbability) String() string { return show.Decimal(float64(*p)) }

func (p *zoneProbability) Set(text string) error {
	value, err := prob.Parse(text)
	if err != nil || value != 1 && !prob.Open(value) {
		return errors.New("give a probability above 0 and at most 1, like 0.999 or 99.9%")
	}
	*p = zoneProbability(value)
	return nil
}

// count is at least 1, so 0 means that it was not given. Unlike pflag's int, it
// does not take 010 for eight.
type count int

func (c *count) Type() string   { return "int" }
func (c *count) String() string { return strconv.Itoa(int(*c)) }

func (c *count) Set(text string) error {
	value, err := strconv.ParseInt(strings.TrimSpace(text), 10, 32)
	if errors.Is(err, strconv.ErrRange) && value > 0 {
		return errors.New("that is far too large; see --help for the limit")
	}
	if err != nil || value < 1 {
		return errors.New("give a whole number that is at least 1")
	}
	*c = count(value)
	return nil
}

type overhead dispersal.Overhead

func (u *overhead) Type() string { return "ratio" }

func (u *overhead) String() string {
	if *u == (overhead{}) {
		return ""
	}
	return dispersal.Overhead(*u).String()
}

func (u *overhead) Set(text string) error {
	value, err := dispersal.ParseOverhead(text)
	if err == nil {
		*u = overhead(value)
	}
	return err
}

type scheme plan.Scheme

func (s *scheme) Type() string   { return "scheme" }
func (s *scheme) String() string { return string(*s) }

func (s *scheme) Set(text string) error {
	err := plan.Scheme(text).Validate()
	if err == nil {
		*s = scheme(text)
	}
	return err
}

// cost is one of Chang and Yuan's two cost functions.
type cost struct {
	text     string
	function interface {
		quorum.Cost
		Bisections(target, epsilon float64) int
	}
}

const costUsage = "cost of a node that is up with probability p: exp:K,B,D for K·e^(Bp−D), or odds:A for (p/(1−p))^A"

func (c *cost) Type() string   { return "function" }
func (c *cost) String() string { return c.text }

func (c *cost) Set(text string) error {
	kind, list, _ := strings.Cut(strings.ToLower(strings.TrimSpace(text)), ":")
	var x []float64
	for field := range strings.SplitSeq(list, ",") {
		value, ok := quotient(field)
		if !ok {
			kind = ""
		}
		x = append(x, value)
	}
	switch {
	case kind == "exp" && len(x) == 3 && x[0] > 0 && x[1] > 0:
		*c = cost{text, quorum.Exponential{K: x[0], B: x[1], D: x[2]}}
	case kind == "odds" && len(x) == 1 && x[0] > 0:
		*c = cost{text, quorum.Odds{A: x[0]}}
	default:
		return errors.New("give exp:K,B,D or odds:A with K, B and A above 0, like exp:15000,15,14 or odds:2/3")
	}
	return nil
}

// quotient reads a finite number or fraction.
func quotient(text string) (float64, bool) {
	above, below, isFraction := strings.Cut(text, "/")
	if !isFraction {
		below = "1"
	}
	a, errAbove := strconv.ParseFloat(strings.TrimSpace(above), 64)
	b, errBelow := strconv.ParseFloat(strings.TrimSpace(below), 64)
	return a / b, errAbove == nil && errBelow == nil && !math.IsNaN(a/b) && !math.IsInf(a/b, 0)
}

// repairTimes is what [plan.YearlyLoss] accepts.
var repairTimes = flagvalue.DurationRange{Min: 1, Max: plan.Year, Refusal: "give a time of at most a year, like 90m, 12h or 3d"}

// schemeList is a set of (m, n) in the order given. Repeating the flag adds to it.
type schemeList []dispersal.Scheme

func (l *schemeList) Type() string   { return "m:n,..." }
func (l *schemeList) String() string { return "" }

func (l *schemeList) Set(text string) error {
	for field := range strings.SplitSeq(text, ",") {
		first, second, _ := strings.Cut(field, ":")
		var m, n count
		if m.Set(first) != nil || n.Set(second) != nil {
			return fmt.Errorf("%q is not m:n with whole numbers of at least 1; give a list like 1:2,2:4", field)
		}
		s := dispersal.Scheme{M: int(m), N: int(n)}
		if err := s.Validate(); err != nil {
			return err
		}
		if !slices.Contains(*l, s) {
			*l = append(*l, s)
		}
	}
	return nil
}

// plotPath is where a chart goes, or empty for none.
type plotPath string

func (p *plotPath) Type() string   { return "file" }
func (p *plotPath) String() string { return string(*p) }

func (p *plotPath) Set(text string) error {
	*p = plotPath(text)
	return chart.CheckPath(text)
}
