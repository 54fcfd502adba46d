package plancmd

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/strew/strew/internal/base/datetext"
	"github.com/strew/strew/internal/base/errkind"
)

const (
	maxHistoryBytes = 16 << 20
	// maxHistoryOutages bounds the replay, which tries each plan on each set of nodes that was down.
	maxHistoryOutages = 50_000
)

// The columns of a history. It may have zoneColumn too.
const (
	nodeColumn     column = "node"
	fromColumn     column = "down from"
	untilColumn    column = "down until"
	timeZoneColumn column = "time zone"
)

var historyLayout = layout{
	headings: map[column][]string{
		nodeColumn:     strings.Fields("node nodename name host hostname server"),
		fromColumn:     strings.Fields("downfrom from start starttime startdate started startedat begin began since down downat downsince outagestart"),
		untilColumn:    strings.Fields("downuntil until end endtime enddate ended endedat to downto downtill up upat upagain outageend"),
		zoneColumn:     {"zone"},
		timeZoneColumn: {"timezone", "tz"},
	},
	needed:  []column{nodeColumn, fromColumn, untilColumn},
	example: "node,down from,down until",
	rowIs:   "an outage",
	resembles: func(r row) bool {
		_, _, err := stampsOf(r)
		return err == nil && (r.table.headerLine == 0 || r.cell(untilColumn) != "") // a title may have one date
	},
	headerOptional: true,
}

// zoneLikeHeadings may or may not name what fails as a whole, so they get a warning and no guess.
var zoneLikeHeadings = strings.Fields("site rack room location region datacenter datacentre dc az availabilityzone failuredomain zones")

// A historyFile is what a file of outages says, in its own order.
type historyFile struct {
	outages  []listedOutage
	warnings []string
}

type listedOutage struct {
	line        int
	node, zone  string
	from, until time.Time // until is zero while the outage goes on
}

// readHistory reads a table of outages as people and spreadsheets write it.
// Whatever could be read in two ways is an error that names the line.
func readHistory(path string, hints datetext.Hints) (historyFile, error) {
	raw, err := readAtMost(path, maxHistoryBytes)
	if err != nil {
		return historyFile{}, errkind.Invalid.Errorf("cannot read the history %q: %w; give a CSV file with the columns node, down from and down until", path, err)
	}
	file, err := parseHistory(raw, hints)
	if err != nil {
		return historyFile{}, errkind.Invalid.Errorf("history %q: %w", path, err)
	}
	return file, nil
}

func parseHistory(raw []byte, hints datetext.Hints) (file historyFile, err error) {
	t, err := historyLayout.open(raw)
	if err != nil {
		return file, err
	}
	_, fromRemark := headingWords(t.heading(fromColumn))
	_, untilRemark := headingWords(t.heading(untilColumn))
	if fromRemark != untilRemark && datetext.NamesZone(fromRemark) && datetext.NamesZone(untilRemark) {
		return file, fmt.Errorf("line %d: %q and %q are in different time zones; give both in one", t.headerLine, t.heading(fromColumn), t.heading(untilColumn))
	}
	var starts, ends []datetext.Stamp // ends leaves out the outages that go on
	var timeZone spelling
	err = t.eachRow(func(r row) error {
		from, until, err := stampsOf(r)
		if err != nil {
			return err
		}
		if timeZone = cmp.Or(timeZone, spelling{r.cell(timeZoneColumn), r.line}); timeZone.text != r.cell(timeZoneColumn) {
			return fmt.Errorf("its time zone is not that of line %d; write each time with its offset, like 2026-03-04 15:30+01:00, and remove that column", timeZone.line)
		}
		if len(file.outages) == maxHistoryOutages {
			return fmt.Errorf("there are more outages than the limit of %d; keep the latest", maxHistoryOutages)
		}
		file.outages = append(file.outages, listedOutage{line: r.line, node: r.cell(nodeColumn), zone: r.cell(zoneColumn)})
		starts = append(starts, from)
		if until != nil {
			ends = append(ends, *until)
		}
		return nil
	})
	if err != nil {
		return file, err
	}
	if len(file.outages) == 0 {
		return file, fmt.Errorf("there is no outage below the header on line %d; add a line for each", t.headerLine)
	}
	if named := cmp.Or(timeZone.text, fromRemark); hints.Zone == nil && datetext.NamesZone(named) && !strings.EqualFold(named, "utc") {
		file.warnings = append(file.warnings, fmt.Sprintf("the history names the time zone %q, but times without an offset are read as UTC; give %s", named, hints.ZoneFlag))
	}
	for _, heading := range t.unused {
		if words, _ := headingWords(heading); !t.has(zoneColumn) && slices.Contains(zoneLikeHeadings, words) {
			file.warnings = append(file.warnings, fmt.Sprintf("the history's column %q is not used; name it zone if it says which nodes fail as a whole", heading))
		}
	}
	return file, file.setTimes(starts, ends, hints)
}

func (f *historyFile) setTimes(starts, ends []datetext.Stamp, hints datetext.Hints) error {
	times, err := datetext.Resolve(slices.Concat(starts, ends), hints)
	if err != nil {
		return err
	}
	if i := slices.IndexFunc(ends, datetext.Stamp.DateAlone); i >= 0 {
		f.warnings = append(f.warnings, fmt.Sprintf("line %d of the history ends on a date without a time, which is read as 00:00 at the start of that day", ends[i].Line))
	}
	ended := 0
	for i := range f.outages {
		o := &f.outages[i]
		o.from = times[i]
		if ended == len(ends) || ends[ended].Line != o.line {
			continue
		}
		end := ends[ended]
		o.until = times[len(starts)+ended]
		ended++
		switch {
		case o.until.Before(o.from):
			return fmt.Errorf("line %d: the outage ends at %q, before it starts at %q; correct one, or add their offsets from UTC if the clocks changed", o.line, end.Text, starts[i].Text)
		case o.until.Equal(o.from) && end.DateAlone():
			return fmt.Errorf("line %d: from %q until %q may be no time or the whole day; add the times of day", o.line, starts[i].Text, end.Text)
		}
	}
	return nil
}

// stillDown is what an end may say instead of nothing.
var stillDown = []string{"", "ongoing", "open", "still down"}

// stampsOf returns a row's start and its end, which is nil if the outage goes on.
func stampsOf(r row) (from datetext.Stamp, until *datetext.Stamp, err error) {
	if err := r.check(); err != nil {
		return from, nil, err
	}
	switch {
	case r.cell(nodeColumn) == "":
		return from, nil, errors.New("the node is empty; name it on every line")
	case r.cell(fromColumn) == "":
		return from, nil, fmt.Errorf("%q has no time under %q; give the start of its outage, or remove the line", r.cell(nodeColumn), r.table.heading(fromColumn))
	}
	if from, err = stampIn(r, fromColumn); err != nil || slices.Contains(stillDown, strings.ToLower(r.cell(untilColumn))) {
		return from, nil, err
	}
	end, err := stampIn(r, untilColumn)
	if err != nil {
		return from, nil, fmt.Errorf("%w, or leave it empty if the node is still down", err)
	}
	return from, &end, nil
}

var (
	timeOfDay = regexp.MustCompile(`(?i)^\d\d?:\d\d(:\d\d)? ?([ap]m)?$`)
	halfOfDay = regexp.MustCompile(`(?i)^[ap]\.?m\.?$`)
)

// stampIn refuses a time whose rest may be in the next cell, where nothing would read it.
func stampIn(r row, c column) (datetext.Stamp, error) {
	text, next := r.cell(c), r.cellAfter(c)
	stamp, err := datetext.Parse(text, r.line)
	if err != nil || r.table.uses(r.table.columns[c]+1) {
		return stamp, err
	}
	decimals := r.table.separator == ',' && allDigits(text) && allDigits(next)
	if halfOfDay.MatchString(next) || (stamp.DateAlone() && (decimals || timeOfDay.MatchString(next))) {
		return stamp, fmt.Errorf("%q and %q may be one time or two cells; put a date and its time in one cell", text, next)
	}
	return stamp, nil
}
