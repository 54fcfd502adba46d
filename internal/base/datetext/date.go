package datetext

import (
	"regexp"
	"slices"
	"strings"
	"time"
)

// An Order says how a date's three numbers are arranged.
type Order string

// The orders.
const (
	DayFirst   Order = "dmy"
	MonthFirst Order = "mdy"
	YearFirst  Order = "ymd"
)

// Years outside these are taken for slips. Two digits stand for 1970 to 2069.
const (
	minYear = 1970
	maxYear = 2100
)

type date struct {
	fields    [3]int
	order     Order // empty if the date does not tell
	separator string
	shortYear bool
	mayBeYear bool // the first field has two digits, and so has the last
	weekday   *time.Weekday
}

// in returns the date's midnight in UTC, and whether there is such a day in that order.
func (d date) in(order Order) (time.Time, bool) {
	year, month, dayOfMonth := d.fields[0], d.fields[1], d.fields[2]
	switch order {
	case DayFirst:
		year, dayOfMonth = d.fields[2], d.fields[0]
	case MonthFirst:
		year, month, dayOfMonth = d.fields[2], d.fields[0], d.fields[1]
	case YearFirst:
	}
	if d.shortYear {
		year = minYear + (year+100-minYear%100)%100
	}
	t := time.Date(year, time.Month(month), dayOfMonth, 0, 0, 0, 0, time.UTC)
	exists := int(t.Month()) == month && t.Day() == dayOfMonth && year >= minYear && year < maxYear
	return t, exists && (d.weekday == nil || *d.weekday == t.Weekday())
}

var (
	ordinal   = regexp.MustCompile(`(\d)(?:st|nd|rd|th|er)\b`)
	dateToken = regexp.MustCompile(`\d+|\pL+|[^ ,./-]`)
	separator = regexp.MustCompile(`\d ?([./-])`)
)

// parseDate reads three numbers, or two and a month's name, and perhaps a weekday.
func parseDate(text string) (d date, err error) {
	var numbers []string
	month := 0
	for _, token := range dateToken.FindAllString(ordinal.ReplaceAllString(text, "$1"), -1) {
		weekday, isWeekday := weekdayNamed(token)
		switch {
		case token[0] >= '0' && token[0] <= '9' && (len(token) <= 2 || len(token) == 4):
			numbers = append(numbers, token)
		case monthNamed(token) != 0 && month == 0:
			month = monthNamed(token)
		case isWeekday && d.weekday == nil:
			d.weekday = &weekday
		case !slices.Contains(fillers, token):
			return d, errUnknownForm
		}
	}
	switch {
	case month == 0 && len(numbers) == 3 && len(numbers[1]) <= 2:
		d.fields = [3]int{number(numbers[0]), number(numbers[1]), number(numbers[2])}
	case month != 0 && len(numbers) == 2:
		d.fields, d.order = [3]int{number(numbers[0]), month, number(numbers[1])}, DayFirst
	default:
		return d, errUnknownForm
	}
	first, last := numbers[0], numbers[len(numbers)-1]
	switch {
	case len(first) == 4:
		d.order = YearFirst
	case len(last) == 1:
		return d, errUnknownForm
	case len(last) == 2:
		d.shortYear, d.mayBeYear = true, len(first) == 2
	}
	if m := separator.FindStringSubmatch(text); m != nil {
		d.separator = m[1]
	}
	return d, nil
}

var fillers = []string{"at", "of", "the", "de", "um", "uhr", "à"}

// monthNames are in English, German, French, Spanish, Italian and Dutch.
var monthNames = [12]string{
	"january januar jänner janvier enero gennaio januari",
	"february februar février febrero febbraio februari",
	"march märz mrz mars marzo maart mrt",
	"april avril abril aprile",
	"may mai mayo maggio mei",
	"june juni juin junio giugno",
	"july juli juillet julio luglio",
	"august août agosto augustus",
	"september septembre septiembre settembre",
	"october oktober octobre octubre ottobre",
	"november novembre noviembre",
	"december dezember décembre diciembre dicembre",
}

// minAbbreviation is the fewest letters that stand for a month or a weekday.
const minAbbreviation = 3

func abbreviates(word, name string) bool {
	return len([]rune(word)) >= minAbbreviation && strings.HasPrefix(name, word)
}

// monthNamed returns 0 unless the word stands for exactly one month.
func monthNamed(word string) (month int) {
	for i, names := range monthNames {
		for name := range strings.FieldsSeq(names) {
			if !abbreviates(word, name) {
				continue
			}
			if month != 0 && month != i+1 {
				return 0
			}
			month = i + 1
		}
	}
	return month
}

func weekdayNamed(word string) (time.Weekday, bool) {
	for weekday := time.Sunday; weekday <= time.Saturday; weekday++ {
		if abbreviates(word, strings.ToLower(weekday.String())) {
			return weekday, true
		}
	}
	return 0, false
}

func isDateWord(word string) bool {
	_, isWeekday := weekdayNamed(word)
	return isWeekday || monthNamed(word) != 0 || slices.Contains(fillers, word)
}
