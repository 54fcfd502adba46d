package dashboard

import (
	"fmt"
	"html/template"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/strew/strew/internal/app/cli/plancmd"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/plan"
)

// Figures read as they do on the command line.
var (
	availability = show.Availability
	comma        = humanize.Comma
)

// wording is the functions of the views. Each returns plain text, which the template escapes.
var wording = template.FuncMap{
	"availability": availability,
	"briefly":      briefly,
	"bytes":        show.Bytes,
	"clock":        func(t time.Time) string { return t.Format(time.TimeOnly) },
	"comma":        comma,
	"count":        show.Count[int],
	"count64":      show.Count[int64],
	"date":         func(t time.Time) string { return t.Format(time.DateTime) },
	"design":       plancmd.DesignName,
	"downtime":     plancmd.Downtime,
	"failures":     show.Margin,
	"name":         func(n format.Name) string { return show.Text(string(n)) },
	"percent":      percent,
	"repairable":   repairable,
	"secret":       secretOf,
	"span":         plancmd.Span,
	"text":         show.Text,
	"uptime":       uptime,
}

func percent(p float64) string { return strconv.FormatFloat(100*p, 'g', 14, 64) + "%" }

// uptime is empty until there is enough history to be worth showing.
func uptime(m admin.Measurement) string {
	if m.Observed == 0 || m.Error > 0.25 {
		return ""
	}
	return plancmd.Uptime(m.Share)
}

// repairable writes R(p), which is often too close to 1 for its digits to tell anything.
func repairable(r float64) string {
	if r > 0.999999 {
		return "over 99.9999%"
	}
	return availability(1 - r)
}

func briefly(pl plan.Plan) string {
	record := fmt.Sprintf("record %d of %d", pl.ReadQuorum, pl.Replicas)
	if pl.Scheme == plan.Replicate {
		return record
	}
	return fmt.Sprintf("%d of %d seats, %s", pl.Need(), pl.N, record)
}

// secretOf names what the subshares are of.
func secretOf(pl plan.Plan) string {
	if pl.Scheme == plan.Share {
		return "value"
	}
	return "key"
}

// sentence gives an error's text a full stop, and a capital unless it begins with a name.
func sentence(text string) string {
	text = show.Line(text)
	first, _, _ := strings.Cut(text, " ")
	if len(first) > 1 && strings.Trim(first, "abcdefghijklmnopqrstuvwxyz") == "" {
		text = strings.ToUpper(text[:1]) + text[1:]
	}
	return strings.TrimSuffix(text, ".") + "."
}
