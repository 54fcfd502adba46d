package plancmd

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/strew/strew/internal/base/datetext"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/outage"
)

// historyOptions are --history and the flags that say how to read it.
type historyOptions struct {
	path, from, until, dates, timeZone string
}

func (h *historyOptions) addFlags(fs *pflag.FlagSet) {
	fs.StringVar(&h.path, "history", "", "replay the outages in a CSV `file` with the columns node, down from, down until and, if any, zone")
	fs.StringVar(&h.from, "history-from", "", "the `time` at which the history begins (default the first in the file)")
	fs.StringVar(&h.until, "history-until", "", "the `time` at which the history ends, or now (default the last in the file)")
	fs.StringVar(&h.dates, "history-dates", "", "the `order` of dates like 3/4/26: dmy, mdy or ymd (default what the file shows)")
	fs.StringVar(&h.timeZone, "history-tz", "", "the time `zone` of times without an offset, like Europe/Berlin (default UTC)")
}

func historyRule(given func(string) bool) error {
	return cmp.Or(
		excludes("history", "the file gives the availability", "measured", "cost")(given),
		excludes("history", "a replay is not drawn", "plot")(given),
		excludes("history", "a replay says nothing of lost disks", "disk-failure-rate", "zone-loss-rate", "repair-time")(given),
		needs("history-from", "history")(given), needs("history-until", "history")(given),
		needs("history-dates", "history")(given), needs("history-tz", "history")(given),
	)
}

// runHistory prints the replay even if the target is out of reach.
func (o *planOptions) runHistory(cmd *cobra.Command) error {
	hints, err := o.history.hints()
	if err != nil {
		return err
	}
	file, err := readHistory(o.history.path, hints)
	if err != nil {
		return err
	}
	now := time.Now()
	period, err := o.history.period(file, hints, now)
	if err != nil {
		return err
	}
	subject, err := o.historySubject(cmd, file)
	if err != nil {
		return err
	}
	history, err := outage.FromIntervals(subject.names, period.intervals(file), period.From, period.Until)
	if err != nil {
		return err
	}
	r, err := replayHistory(cmd.Context(), subject, history, period)
	if err != nil {
		return err
	}
	r.Warnings = append([]string{}, slices.Concat(file.warnings, period.warnings(file, now), subject.warnings, r.Warnings)...)
	if show.WantsJSON(cmd) {
		err = show.JSON(cmd.OutOrStdout(), r)
	} else {
		err = r.write(cmd.OutOrStdout())
	}
	for _, warning := range r.Warnings {
		show.Warn(cmd.ErrOrStderr(), "%s", warning)
	}
	return errors.Join(r.unreachable, err)
}

func (h *historyOptions) hints() (hints datetext.Hints, err error) {
	hints = datetext.Hints{Order: datetext.Order(h.dates), OrderFlag: "--history-dates", ZoneFlag: "--history-tz"}
	if !slices.Contains([]datetext.Order{"", datetext.DayFirst, datetext.MonthFirst, datetext.YearFirst}, hints.Order) {
		return hints, errkind.Invalid.Errorf("--history-dates %q is no order of day, month and year; give dmy, mdy or ymd", h.dates)
	}
	if h.timeZone != "" {
		if hints.Zone, err = time.LoadLocation(h.timeZone); err != nil {
			return hints, errkind.Invalid.Errorf("--history-tz %q is not a time zone that this machine knows; give one like Europe/Berlin, Local or UTC", h.timeZone)
		}
	}
	return hints, nil
}

// A historyPeriod is the time that a history covers. Nodes were up in it unless the file says otherwise.
type historyPeriod struct {
	From  time.Time `json:"from"`
	Until time.Time `json:"until"`
	// These are false for an end that was taken from the file's outages.
	FromGiven  bool `json:"from_given"`
	UntilGiven bool `json:"until_given"`
}

func (h *historyOptions) period(file historyFile, hints datetext.Hints, now time.Time) (p historyPeriod, err error) {
	p = historyPeriod{From: file.outages[0].from, FromGiven: h.from != "", UntilGiven: h.until != ""}
	for _, o := range file.outages {
		p.From = slices.MinFunc([]time.Time{p.From, o.from}, time.Time.Compare)
		p.Until = slices.MaxFunc([]time.Time{p.Until, o.from, o.until}, time.Time.Compare)
	}
	if p.FromGiven {
		if p.From, err = flagTime("history-from", h.from, hints, now); err != nil {
			return p, err
		}
	}
	if p.UntilGiven {
		if p.Until, err = flagTime("history-until", h.until, hints, now); err != nil {
			return p, err
		}
	}
	if !p.Until.After(p.From) {
		return p, errkind.Invalid.Errorf("the history would run from %s until %s, which is no time; give its period with --history-from and --history-until",
			moment(p.From), moment(p.Until))
	}
	return p, nil
}

func flagTime(flag, text string, hints datetext.Hints, now time.Time) (time.Time, error) {
	if text == "now" {
		return now.UTC().Truncate(time.Second), nil
	}
	stamp, err := datetext.Parse(text, 0)
	var times []time.Time
	if err == nil {
		times, err = datetext.Resolve([]datetext.Stamp{stamp}, hints)
	}
	if err != nil {
		return time.Time{}, errkind.Invalid.Errorf("--%s %w", flag, err)
	}
	return times[0], nil
}

func moment(t time.Time) string { return t.UTC().Format(time.DateTime) + " UTC" }

// intervals ends the outages that go on with the period.
func (p historyPeriod) intervals(file historyFile) (intervals []outage.Interval) {
	for _, o := range file.outages {
		if !p.omits(o) {
			intervals = append(intervals, outage.Interval{Node: cluster.NodeName(o.node), From: o.from, Until: cmp.Or(o.until, p.Until)})
		}
	}
	return intervals
}

func (p historyPeriod) omits(o listedOutage) bool {
	return o.from.After(p.Until) || (!o.until.IsZero() && o.until.Before(p.From))
}

// warnings point at the lines that may not mean what they were taken for.
func (p historyPeriod) warnings(file historyFile, now time.Time) (warnings []string) {
	point := func(matches func(listedOutage) bool, what string) {
		var lines []int
		for _, o := range file.outages {
			if matches(o) {
				lines = append(lines, o.line)
			}
		}
		if len(lines) > 0 {
			more := show.When(len(lines) > 1, fmt.Sprintf(", like %d more,", len(lines)-1))
			warnings = append(warnings, fmt.Sprintf("the outage on line %d of the history%s %s", lines[0], more, what))
		}
	}
	point(p.omits, "is outside the period, and is left out")
	point(func(o listedOutage) bool { return o.until.IsZero() && !p.omits(o) },
		"has no end, so its node counts as down until "+moment(p.Until)+show.When(!p.UntilGiven, "; --history-until now extends that"))
	// A day allows for times that were written in a zone ahead of UTC.
	tomorrow := now.AddDate(0, 0, 1)
	point(func(o listedOutage) bool { return o.from.After(tomorrow) || o.until.After(tomorrow) }, "reaches into the future; check its dates")
	return warnings
}
