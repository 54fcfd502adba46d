package planner

import (
	"errors"
	"strconv"
	"strings"

	"github.com/strew/strew/dispersal"
	"github.com/strew/strew/internal/prob"
	"github.com/strew/strew/plan"
)

// The types in this file are pflag.Values that refuse bad input as it is
// parsed. pflag puts the flag's name and the text before their errors.

// probability lies strictly between 0 and 1, so 0 means that it was not given.
type probability float64

func (p *probability) Type() string   { return "probability" }
func (p *probability) String() string { return decimal(float64(*p)) }

func (p *probability) Set(text string) error {
	value, err := prob.Parse(text)
	if err != nil || !prob.Open(value) {
		return errors.New("give a probability strictly between 0 and 1, like 0.999 or 99.9%")
	}
	*p = probability(value)
	return nil
}

// share is a probability that may be 0 or 1.
type share float64

func (s *share) Type() string   { return "share" }
func (s *share) String() string { return decimal(float64(*s)) }

func (s *share) Set(text string) error {
	value, err := prob.Parse(text)
	if err != nil || !prob.Closed(value) {
		return errors.New("give a share from 0 to 1, like 0.9 or 90%")
	}
	*s = share(max(value, 0)) // never −0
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
