package datetext

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"
)

// A Stamp is a date and time as it was written. Its day and its offset from UTC may
// still depend on the rest of its file.
type Stamp struct {
	Text string
	Line int // for messages, or 0

	date     date
	clock    time.Duration // since midnight
	hasClock bool
	offset   *time.Location // nil if none was written
	zoneName string         // an abbreviation that does not tell the offset by itself
}

// DateAlone reports whether no time of day was written, so that it stands for midnight.
func (s Stamp) DateAlone() bool { return !s.hasClock }

var errUnknownForm = errors.New("is not a date and time in a known form; write it like 2026-03-04 15:30")

// Parse takes a text apart. Its errors quote the text, and leave the line to the caller.
func Parse(text string, line int) (Stamp, error) {
	s := Stamp{Text: text, Line: line}
	plain := strings.Join(strings.Fields(strings.ToLower(norm.NFKC.String(text))), " ")
	plain = lookalikes.Replace(strings.TrimPrefix(plain, "'")) // a spreadsheet's mark for text
	if m := compactForm.FindStringSubmatch(plain); m != nil {
		plain = fmt.Sprintf("%s-%s-%s", m[1], m[2], m[3])
		if m[4] != "" {
			plain += fmt.Sprintf(" %s:%s:%s%s", m[4], m[5], cmp.Or(m[6], "00"), m[7])
		}
	}
	var err error
	if numberForm.MatchString(plain) {
		err = s.readNumber(plain)
	} else {
		err = s.readWords(plain)
	}
	if err != nil {
		return s, fmt.Errorf("%q %w", text, err)
	}
	return s, nil
}

var lookalikes = strings.NewReplacer("\u2212", "-", "\u2010", "-", "\u2013", "-", "a.m.", "am", "p.m.", "pm", "a. m.", "am", "p. m.", "pm", "年", "-", "月", "-", "日", " ")

var (
	// compactForm is ISO 8601's basic format, like 20260304T153000Z. As a Unix time,
	// none of its lengths falls in the years that are accepted.
	compactForm = regexp.MustCompile(`^((?:19|20)\d\d)(\d\d)(\d\d)(?:[t _-]?(\d\d)(\d\d)(\d\d)?((?:[.,]\d+)?(?: ?[a-z+-].*)?))?$`)
	numberForm  = regexp.MustCompile(`^\d+([.,]\d+)?(e\+?\d+)?$`)

	// The groups of a clock are hour, minute, second, fraction, am or pm, and the rest.
	clockForms = []*regexp.Regexp{
		regexp.MustCompile(`(?:^|[ t_,:])(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?: ?([ap]m)\b)?(.*)$`),
		regexp.MustCompile(` (\d\d?)[.h](\d\d)(?:\.(\d\d))?()(?: ?([ap]m))?($|[ z+].*$)`),
		regexp.MustCompile(` (\d\d?)()()() ?([ap]m)\b(.*)$`),
	}
	// The groups of an offset are sign, hours and minutes. A zone's name may follow it.
	offsetForm   = regexp.MustCompile(`^ ?(?:utc|gmt)? ?([+-])(\d\d?)(?::?(\d\d))?(?: [a-z]{3,5}$| ?\([a-z ]+\)$|\[[\w/+-]+\]$|$| )`)
	zoneNameForm = regexp.MustCompile(`^ ?\(?([a-z]{1,5})\)?(?:$| )`)
)

// hoursEast has the abbreviations that mean one offset everywhere. CST, IST, BST and
// PST, among others, do not.
var hoursEast = map[string]int{
	"z": 0, "utc": 0, "ut": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3,
	"jst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "est": -5, "edt": -4, "mdt": -6, "pdt": -7,
}

// maxOffsetHours is that of Kiribati.
const maxOffsetHours = 14

func (s *Stamp) readWords(text string) (err error) {
	for _, form := range clockForms {
		m := form.FindStringSubmatch(text)
		if m == nil {
			continue
		}
		if err := s.readClock(m[1], m[2], m[3], m[4], m[5]); err != nil {
			return err
		}
		rest, err := s.readZone(m[6])
		if err != nil {
			return err
		}
		text = strings.TrimSuffix(text, m[0]) + " " + rest
		break
	}
	s.date, err = parseDate(text)
	return err
}

func (s *Stamp) readClock(hours, minutes, seconds, fraction, half string) error {
	hour, minute, second := number(hours), number(minutes), number(seconds)
	if half != "" {
		if hour < 1 || hour > 12 {
			return errors.New("has am or pm after an hour that is not from 1 to 12")
		}
		hour %= 12
	}
	if half == "pm" {
		hour += 12
	}
	s.clock = time.Duration(hour)*time.Hour + time.Duration(minute)*time.Minute + time.Duration(second)*time.Second + partOf(time.Second, fraction)
	s.hasClock = true
	// 24:00 is the end of a day, and second 60 a leap second.
	if minute > 59 || second > 60 || s.clock > day {
		return errors.New("has a time of day that does not exist")
	}
	return nil
}

// readZone reads what follows a clock, and returns the part that belongs to the date.
func (s *Stamp) readZone(text string) (rest string, err error) {
	if m := offsetForm.FindStringSubmatch(text); m != nil {
		hours, minutes := number(m[2]), number(m[3])
		if hours > maxOffsetHours || minutes > 59 {
			return "", errors.New("has an offset from UTC that does not exist")
		}
		s.offset = time.FixedZone("", number(m[1]+"1")*(hours*3600+minutes*60))
		return text[len(m[0]):], nil
	}
	m := zoneNameForm.FindStringSubmatch(text)
	if m == nil || isDateWord(m[1]) {
		if text != "" && text[0] != ' ' && text[0] != ',' {
			return "", errUnknownForm
		}
		return text, nil
	}
	if hours, known := hoursEast[m[1]]; known {
		s.offset = time.FixedZone("", hours*3600)
	} else {
		s.zoneName = strings.ToUpper(m[1])
	}
	return text[len(m[0]):], nil
}

const day = 24 * time.Hour

// A number stands for a time only between these, so that its size tells its unit.
var (
	minNumbered = time.Date(1990, 1, 1, 0, 0, 0, 0, time.UTC)
	maxNumbered = time.Date(maxYear, 1, 1, 0, 0, 0, 0, time.UTC)
)

// serialEpoch is day 0 of a spreadsheet's serial numbers.
var serialEpoch = time.Date(1899, 12, 30, 0, 0, 0, 0, time.UTC)

// readNumber reads a spreadsheet's serial number, or a Unix time in any usual unit.
func (s *Stamp) readNumber(text string) error {
	if strings.Contains(text, "e") {
		return errors.New("is a number that may have lost digits; have the spreadsheet show it in full, and save it again")
	}
	digits, fraction, _ := strings.Cut(strings.Replace(text, ",", ".", 1), ".")
	count, err := strconv.ParseInt(digits, 10, 64)
	if err != nil {
		return errUnknownForm
	}
	for _, unit := range []time.Duration{day, time.Second, time.Millisecond, time.Microsecond, time.Nanosecond} {
		epoch := time.Unix(0, 0).UTC()
		if unit == day {
			epoch = serialEpoch
		}
		if count < int64(minNumbered.Sub(epoch)/unit) || count >= int64(maxNumbered.Sub(epoch)/unit) {
			continue
		}
		t := epoch.Add(time.Duration(count)*unit + partOf(unit, fraction))
		if unit == day {
			t, s.hasClock = t.Round(time.Second), fraction != "" // a fraction of a day is seldom exact
		} else {
			s.offset, s.hasClock = time.UTC, true
		}
		s.date, s.clock = date{fields: [3]int{t.Year(), int(t.Month()), t.Day()}, order: YearFirst}, t.Sub(t.Truncate(day))
		return nil
	}
	return fmt.Errorf("is neither a spreadsheet's serial number nor a Unix time from %d to %d; write it like 2026-03-04 15:30", minNumbered.Year(), maxYear-1)
}

// number reads digits that a pattern has matched, and gives 0 for none.
func number(digits string) int {
	n, _ := strconv.Atoi(digits)
	return n
}

// partOf returns the part of a unit that the digits after a decimal mark stand for.
func partOf(unit time.Duration, digits string) time.Duration {
	fraction, _ := strconv.ParseFloat("0."+digits, 64)
	return time.Duration(fraction*float64(unit) + 0.5)
}

var regionForm = regexp.MustCompile(`^[a-z]+/[a-z_/]{4,}$|^(utc|gmt)? ?[+-]\d`)

// NamesZone reports whether a text, such as a remark in a heading, names a time zone.
func NamesZone(text string) bool {
	text = strings.ToLower(text)
	_, abbreviation := hoursEast[text]
	return abbreviation || strings.HasPrefix(text, "local") || regionForm.MatchString(text)
}
