package plancmd

import (
	"cmp"
	"fmt"
	"strings"
	"unicode"
)

// A spelling is a name as one line of a file has it.
type spelling struct {
	text string
	line int
}

// spellings holds the first spelling of each name, by its words in lower case.
type spellings map[string]spelling

// add refuses a name that differs from an earlier one only in case or punctuation.
func (s spellings) add(noun string, name spelling) error {
	key := strings.Join(strings.FieldsFunc(strings.ToLower(name.text), func(r rune) bool { return unicode.IsPunct(r) || r == ' ' }), " ")
	s[key] = cmp.Or(s[key], name)
	if earlier := s[key]; earlier.text != name.text {
		return fmt.Errorf("the %s %q may or may not be the %q of line %d; spell one %[1]s in one way", noun, name.text, earlier.text, earlier.line)
	}
	return nil
}

// zoneSpellings checks each node's zone against those above it.
type zoneSpellings struct {
	first spelling
	all   spellings
}

func (z *zoneSpellings) add(zone string, line int) error {
	if z.all == nil {
		z.first, z.all = spelling{zone, line}, spellings{}
	}
	if (zone == "") != (z.first.text == "") {
		return fmt.Errorf("of this line and line %d only one names a zone; give every node a zone, or none", z.first.line)
	}
	return z.all.add("zone", spelling{zone, line})
}
