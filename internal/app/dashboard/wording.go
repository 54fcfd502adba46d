package dashboard

import (
	"html/template"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/strew/strew/internal/app/plantext"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/admin"
)

// wording holds the functions that the views call. Figures and plans read as they do on
// the command line. Each function returns plain text, which the template escapes.
var wording = template.FuncMap{
	"availability": show.Availability,
	"briefly":      plantext.Brief,
	"bytes":        show.Bytes,
	"clock":        func(t time.Time) string { return t.Format(time.TimeOnly) },
	"comma":        humanize.Comma,
	"count":        show.Count[int],
	"count64":      show.Count[int64],
	"date":         func(t time.Time) string { return t.Format(time.DateTime) },
	"design":       plantext.DesignName,
	"downtime":     plantext.Downtime,
	"failures":     show.Margin,
	"name":         func(n format.Name) string { return show.Text(string(n)) },
	"percent":      show.Percent,
	"repairable":   repairable,
	"secret":       plantext.Secret,
	"span":         show.Span,
	"text":         show.Text,
	"uptime":       uptime,
}

// uptime is empty until there is enough history to be worth showing.
func uptime(m admin.Measurement) string {
	if !plantext.EnoughHistory(m.Observed.Seconds(), m.Error) {
		return ""
	}
	return show.Uptime(m.Share)
}

// repairable writes R(p), which is often too close to 1 for its digits to tell anything.
func repairable(r float64) string {
	if r > 0.999999 {
		return "over 99.9999%"
	}
	return show.Availability(1 - r)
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
