package cli

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/strew/strew/internal/app/cli/plancmd"
	"github.com/strew/strew/internal/app/plantext"
	"github.com/strew/strew/internal/base/show"
)

func (d statusDocument) write(out io.Writer) error {
	var w bytes.Buffer
	d.writeHeading(&w)
	d.writeNodes(&w)
	if plantext.EnoughHistory(d.Measured.ObservedSeconds, d.Measured.Error) {
		fmt.Fprintf(&w, "Together: %s.\n", d.Measured)
		if d.MeasuredZones != nil {
			writeParagraph(&w, "", d.MeasuredZones.String())
		}
	}
	d.writeBuckets(&w)
	d.writeAutoPlans(&w)
	if len(d.Warnings) > 0 {
		fmt.Fprintln(&w, "\nNeeds attention")
	}
	for _, warning := range d.Warnings {
		writeParagraph(&w, "  - ", warning)
	}
	heading := "\nAdvice\n"
	for _, b := range d.Buckets {
		if b.Advice != nil {
			fmt.Fprint(&w, heading)
			b.Advice.write(&w)
			heading = ""
		}
	}
	_, err := w.WriteTo(out)
	return err
}

func (a advice) write(w io.Writer) {
	writeParagraph(w, "  - ", a.Reason)
	fmt.Fprintf(w, "      %s\n", a.Command)
}

func (d statusDocument) writeHeading(w io.Writer) {
	health, up := "Degraded", 0
	if d.Healthy {
		health = "Healthy"
	} else if slices.ContainsFunc(d.Buckets, func(b bucketStatus) bool { return b.Margin != nil && *b.Margin < 0 }) {
		health = "Partly unavailable"
	}
	for _, n := range d.Nodes {
		if n.Alive {
			up++
		}
	}
	fmt.Fprintf(w, "%s: %d of %s up. ", health, up, show.Count(len(d.Nodes), "node"))
	if d.MapCanChange {
		fmt.Fprintf(w, "The map is at epoch %d and can change (leader %s).\n", d.Epoch, d.Leader)
	} else {
		fmt.Fprintf(w, "The map is at epoch %d and cannot change.\n", d.Epoch)
	}
	if c := d.Change; c != nil {
		fmt.Fprintf(w, "A change is under way: %s are moving, and %d of %d partitions are done.\n", c.Stage, c.Done, c.Total)
	}
}

func (d statusDocument) writeNodes(w io.Writer) {
	rows := [][]string{{"NODE", "STATE", "ZONE", "ADDRESS", "USED", "FREE", "UPTIME"}}
	for _, n := range d.Nodes {
		rows = append(rows, []string{
			string(n.Name), string(n.State) + show.When(n.Role != "", ", "+string(n.Role)), string(n.Zone), n.Addr,
			show.When(n.Alive, show.Bytes(n.UsedBytes)), show.When(n.Alive, show.Bytes(n.FreeBytes)), uptimeInWords(n.Measured),
		})
	}
	writeTable(w, rows)
}

func uptimeInWords(m plancmd.Measurement) string {
	if !plantext.EnoughHistory(m.ObservedSeconds, m.Error) {
		return ""
	}
	return fmt.Sprintf("%s ±%s%%%s", show.Uptime(m.Share), roundedUp(100*m.Error), show.When(m.Outages > 0, ", "+show.Count(m.Outages, "outage")))
}

// roundedUp writes an uncertainty with one digit, or as a whole number.
func roundedUp(x float64) string {
	scale := math.Pow(10, min(max(-math.Floor(math.Log10(x)), 0), 6))
	return strconv.FormatFloat(math.Ceil(x*scale)/scale, 'f', -1, 64)
}

func (d statusDocument) writeBuckets(w io.Writer) {
	if len(d.Buckets) == 0 {
		return
	}
	rows := [][]string{{"BUCKET", "PLAN", "OBJECTS", "DEGRADED", "LOST", "UPLOADS", "WORST SURVIVES", "A ZONE DOWN", "TO REPAIR", "AVAILABILITY"}}
	for _, b := range d.Buckets {
		degraded, lost := show.When(b.Degraded > 0, humanize.Comma(b.Degraded)), show.When(b.Lost > 0, humanize.Comma(b.Lost))
		rows = append(rows, []string{string(b.Name), plantext.Brief(b.Plan), humanize.Comma(b.Objects), degraded, lost, b.uploadsInWords(), b.marginInWords(), b.zoneDownInWords(), b.repairInWords(), b.availabilityInWords()})
	}
	writeTable(w, rows)
	d.writeMeasuredBuckets(w)
	for _, b := range d.Buckets {
		b.writeConversions(w)
	}
	if slices.ContainsFunc(d.Buckets, func(b bucketStatus) bool { return b.Uploads > 0 }) {
		fmt.Fprintln(w, "Unfinished uploads take space until they end: see strew ls --uploads, and strew rm --uploads.")
	}
}

// writeMeasuredBuckets says which figures under AVAILABILITY rest on the history, since
// they differ from those of strew plan and from the other buckets'.
func (d statusDocument) writeMeasuredBuckets(w io.Writer) {
	names := map[string][]string{}
	for _, b := range d.Buckets {
		if with := b.measuredInWords(); with != "" && b.availabilityInWords() != "" {
			names[with] = append(names[with], string(b.Name))
		}
	}
	for _, with := range slices.Sorted(maps.Keys(names)) {
		writeParagraph(w, "", fmt.Sprintf("The AVAILABILITY of %s is with the measured %s, since the history contradicts what was assumed.", strings.Join(names[with], ", "), with))
	}
}

// writeConversions says what the nodes have yet to reshare or recode. That needs no operator.
func (b bucketStatus) writeConversions(w io.Writer) {
	if b.OffPlan > 0 {
		writeParagraph(w, "", fmt.Sprintf("Bucket %s: the nodes have yet to bring %s to its plan.", b.Name, show.Count(b.OffPlan, "object")))
	} else if b.Migrating {
		writeParagraph(w, "", fmt.Sprintf("Bucket %s: the nodes have yet to confirm that every object follows its plan.", b.Name))
	}
	if b.Exposed > 0 {
		writeParagraph(w, "", fmt.Sprintf("Bucket %s: the nodes have yet to refresh %s of which a removed node had a seat.", b.Name, show.Count(b.Exposed, "dealing")))
	}
}

func (b bucketStatus) measuredInWords() string {
	var parts []string
	if b.MeasuredP != 0 {
		parts = append(parts, "p of "+show.Uptime(b.MeasuredP))
	}
	if b.MeasuredZoneP != 0 {
		parts = append(parts, "zone-p of "+show.Uptime(b.MeasuredZoneP))
	}
	return strings.Join(parts, " and ")
}

func (b bucketStatus) uploadsInWords() string {
	return show.When(b.Uploads > 0, fmt.Sprintf("%s (%s)", humanize.Comma(b.Uploads), show.Bytes(b.UploadBytes)))
}

func (b bucketStatus) marginInWords() string {
	switch {
	case b.Margin == nil:
		return ""
	case *b.Margin < 0:
		return "cannot be read"
	}
	return show.Margin(*b.Margin)
}

// availabilityInWords is empty without zones. With them, the figure may be far from the one
// that the plan was chosen by, so it is always shown.
func (b bucketStatus) availabilityInWords() string {
	return show.When(b.SurvivesZone != nil, show.Availability(b.Unavailability))
}

func (b bucketStatus) repairInWords() string {
	work := []string{
		show.When(b.Repair.Seats > 0, show.Count(b.Repair.Seats, "seat")),
		show.When(b.Repair.Replicas > 0, show.Count(b.Repair.Replicas, "replica")),
		show.When(b.Repair.Moves > 0, show.Count(b.Repair.Moves, "move")),
	}
	work = slices.DeleteFunc(work, func(s string) bool { return s == "" })
	return cmp.Or(strings.Join(work, ", "), show.When(b.Unreadable == 0, "nothing"))
}

// writeTable leaves out the columns that have nothing under their heading.
func writeTable(w io.Writer, rows [][]string) {
	fmt.Fprintln(w)
	var filled []int
	for column := range rows[0] {
		if slices.ContainsFunc(rows[1:], func(row []string) bool { return row[column] != "" }) {
			filled = append(filled, column)
		}
	}
	table := show.Table(w)
	for _, row := range rows {
		var cells []string
		for _, column := range filled {
			cells = append(cells, cmp.Or(show.Line(row[column]), "-"))
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	_ = table.Flush() // w is a buffer
}

// writeParagraph breaks text into lines, with a hanging indent.
func writeParagraph(w io.Writer, bullet, text string) {
	const width = 100
	line := bullet
	for i, word := range strings.Fields(show.Line(text)) {
		if i > 0 && len(line)+1+len(word) > width {
			fmt.Fprintln(w, line)
			line = strings.Repeat(" ", len(bullet))
		} else if i > 0 {
			line += " "
		}
		line += word
	}
	fmt.Fprintln(w, line)
}
