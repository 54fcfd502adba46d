package flagvalue

import (
	"errors"

	"github.com/strew/strew/internal/base/prob"
	"github.com/strew/strew/internal/base/show"
)

// A Share is a flag from 0 to 1 inclusive, which may be written as a percentage.
type Share float64

// Type names the flag's value in the help.
func (*Share) Type() string { return "share" }

func (s *Share) String() string { return show.Decimal(float64(*s)) }

// Set parses the flag's text.
func (s *Share) Set(text string) error {
	value, err := prob.Parse(text)
	if err != nil || !prob.Closed(value) {
		return errors.New("give a share from 0 to 1, like 0.9 or 90%")
	}
	*s = Share(max(value, 0)) // never −0
	return nil
}
