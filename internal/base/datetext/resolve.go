package datetext

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// Hints settle what a file leaves open. Either may be left out.
type Hints struct {
	Order Order          // of dates like 3/4/2026
	Zone  *time.Location // of times without an offset
	// OrderFlag and ZoneFlag are how a user gives them, for messages.
	OrderFlag, ZoneFlag string
}

// Resolve returns the times that the stamps of one file stand for. Its errors name a line.
//
// Dates of three numbers with one separator have one order. Some date among them must
// show it, except that dates with points have the day first unless one shows otherwise.
// Times without an offset are in the hinted zone. With no hint they are in UTC, and may
// not stand beside times that have an offset.
func Resolve(stamps []Stamp, hints Hints) ([]time.Time, error) {
	orders, err := settleOrders(stamps, hints)
	if err != nil {
		return nil, err
	}
	if err := checkOffsets(stamps, hints); err != nil {
		return nil, err
	}
	times := make([]time.Time, len(stamps))
	for i, s := range stamps {
		order := cmp.Or(s.date.order, orders[s.date.separator])
		if s.date.mayBeYear && hints.Order == YearFirst {
			order = YearFirst
		}
		midnight, exists := s.date.in(order)
		if !exists {
			return nil, s.noSuchDay()
		}
		if times[i], err = s.instant(midnight.Add(s.clock), hints); err != nil {
			return nil, err
		}
	}
	return times, checkShortYears(stamps, times, hints)
}

func (s Stamp) errorf(format string, args ...any) error {
	if s.Line == 0 {
		return fmt.Errorf("%q %s", s.Text, fmt.Sprintf(format, args...))
	}
	return fmt.Errorf("line %d: %q %s", s.Line, s.Text, fmt.Sprintf(format, args...))
}

func (s Stamp) noSuchDay() error {
	if s.date.weekday != nil {
		return s.errorf("is not a %s from %d to %d; correct the date or the weekday", *s.date.weekday, minYear, maxYear-1)
	}
	return s.errorf("is not a day from %d to %d; correct it, and write it like 2026-03-04", minYear, maxYear-1)
}

// settleOrders returns the order of the dates that do not tell theirs, by their separator.
func settleOrders(stamps []Stamp, hints Hints) (map[string]Order, error) {
	open := slices.DeleteFunc(slices.Clone(stamps), func(s Stamp) bool { return s.date.order != "" })
	orders, shownBy := map[string]Order{}, map[string]Stamp{}
	for _, s := range open {
		_, dayFirst := s.date.in(DayFirst)
		_, monthFirst := s.date.in(MonthFirst)
		shown := DayFirst
		if monthFirst {
			shown = MonthFirst
		}
		switch key := s.date.separator; {
		case hints.Order != "":
			orders[key] = hints.Order
		case dayFirst == monthFirst:
		case orders[key] == "":
			orders[key], shownBy[key] = shown, s
		case orders[key] != shown:
			return nil, s.errorf("and the %q of line %d have day and month in opposite orders; write all dates like 2026-03-04", shownBy[key].Text, shownBy[key].Line)
		}
	}
	for _, s := range open {
		dayFirst, exists := s.date.in(DayFirst)
		monthFirst, _ := s.date.in(MonthFirst)
		if key := s.date.separator; orders[key] == "" && key != "." && exists && !dayFirst.Equal(monthFirst) {
			return nil, s.errorf("may be %s or %s, and no other date settles it; write dates like 2026-03-04, or give %s %s or %s",
				dayFirst.Format("2 January"), monthFirst.Format("2 January"), hints.OrderFlag, DayFirst, MonthFirst)
		}
	}
	for _, s := range open {
		orders[s.date.separator] = cmp.Or(orders[s.date.separator], DayFirst)
	}
	return orders, nil
}

// checkShortYears refuses dates like 26/03/04 that were read with the year last, if they
// can all have it first and would then lie closer together.
func checkShortYears(stamps []Stamp, times []time.Time, hints Hints) error {
	var yearLast, yearFirst []time.Time
	var example Stamp
	for i, s := range stamps {
		midnight, exists := s.date.in(YearFirst)
		switch {
		case !s.date.shortYear:
			yearFirst = append(yearFirst, times[i])
		case !s.date.mayBeYear || !exists || hints.Order != "":
			return nil
		default:
			example = cmp.Or(example, s)
			yearFirst = append(yearFirst, midnight.Add(s.clock))
		}
		yearLast = append(yearLast, times[i])
	}
	if example.Text == "" || span(yearFirst) >= span(yearLast)-day { // a day allows for offsets
		return nil
	}
	return example.errorf("may have the year first or last; write it with four digits, or give %s %s, %s or %s", hints.OrderFlag, YearFirst, DayFirst, MonthFirst)
}

func span(times []time.Time) time.Duration {
	return slices.MaxFunc(times, time.Time.Compare).Sub(slices.MinFunc(times, time.Time.Compare))
}

// HasOffset reports whether the stamp says by itself how it stands to UTC.
func (s Stamp) HasOffset() bool { return s.offset != nil }

func checkOffsets(stamps []Stamp, hints Hints) error {
	with := slices.IndexFunc(stamps, Stamp.HasOffset)
	without := slices.IndexFunc(stamps, func(s Stamp) bool { return !s.HasOffset() && s.zoneName == "" })
	if hints.Zone != nil || with < 0 || without < 0 {
		return nil
	}
	return stamps[without].errorf("has no offset from UTC, but the %q of line %d has; add it, or give a time zone like %s Europe/Berlin or UTC",
		stamps[with].Text, stamps[with].Line, hints.ZoneFlag)
}

// instant returns the time at which the stamp's clock showed wall, which is given as if in UTC.
func (s Stamp) instant(wall time.Time, hints Hints) (time.Time, error) {
	zone := cmp.Or(s.offset, hints.Zone, time.UTC)
	// Around a change of the clocks, the offsets of the days before and after both may fit, or neither.
	var fits []time.Time
	for _, near := range []time.Time{wall.Add(-day), wall.Add(day)} {
		_, offset := near.In(zone).Zone()
		t := wall.Add(-time.Duration(offset) * time.Second)
		name, actual := t.In(zone).Zone()
		if actual == offset && (s.zoneName == "" || s.zoneName == name) && !slices.ContainsFunc(fits, t.Equal) {
			fits = append(fits, t)
		}
	}
	switch {
	case len(fits) == 1:
		return fits[0], nil
	case s.zoneName != "":
		return wall, s.errorf("has %s, which does not tell one offset from UTC; write the offset, like +05:30, or give a time zone that uses %[1]s, like %s America/Chicago for CST", s.zoneName, hints.ZoneFlag)
	case len(fits) == 0:
		return wall, s.errorf("was skipped when the clocks of %s went forward; correct it, or add its offset from UTC", zone)
	}
	return wall, s.errorf("came twice when the clocks of %s went back; add its offset from UTC", zone)
}
