package report

import (
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/simulate"
)

func render(t *testing.T, p Page) (text, html string) {
	t.Helper()
	var a, b strings.Builder
	if err := p.WriteText(&a); err != nil {
		t.Fatal(err)
	}
	if err := p.WriteHTML(&b); err != nil {
		t.Fatal(err)
	}
	if found := regexp.MustCompile(`<script|<link|<img|src=|href=|url\(|NaN|Inf\b|ZgotmplZ`).FindString(b.String()); found != "" {
		t.Errorf("the page has %q", found)
	}
	return a.String(), b.String()
}

func wantIn(t *testing.T, text string, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(text, phrase) {
			t.Errorf("%q is not in:\n%.3000s", phrase, text)
		}
	}
}

func onModel(t *testing.T, c simulate.Cluster, patterns int) *simulate.AvailabilityResult {
	t.Helper()
	c.On = simulate.Model
	r, err := simulate.RunAvailability(t.Context(), simulate.AvailabilityOptions{Cluster: c, Patterns: patterns, Compare: true, Years: simulate.Years{Count: 1}})
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestAnAvailabilityReportHasEveryFinding(t *testing.T) {
	text, html := render(t, Availability(onModel(t, simulate.Cluster{}, 0)))
	for _, page := range []string{text, html} {
		wantIn(t, page, "No mismatch", "all 128 patterns", "3.396e-05", "runners-up", "cross at 0.783095", "10 of size 3", "r* should be 3", "slow repair")
	}
	if charts := strings.Count(html, "<svg"); charts != 5 || strings.Contains(text, "<") {
		t.Errorf("the page has %d charts, and the text is:\n%s", charts, text)
	}
}

func TestAReportWithZonesSaysWhatItAssumes(t *testing.T) {
	text, html := render(t, Availability(onModel(t, simulate.Cluster{Nodes: 6, Zones: 3}, 0)))
	for _, page := range []string{text, html} {
		wantIn(t, page, "No mismatch", "zones that are up 99.9% of the time", "fall back to (3, 6), so they take 4 nodes and not 5", "zone3",
			"reads and writes survive any one zone", "P_d(m, n), if no zone fails", "1.955e-05")
	}
}

func TestOnlyASampleHasIntervals(t *testing.T) {
	r := onModel(t, simulate.Cluster{Nodes: 100}, 200)
	r.Years = nil
	sampled, _ := render(t, Availability(r))
	wantIn(t, sampled, "a sample of 200 patterns", "95% interval", "the others stayed up", "were not tried have a probability of")

	r = onModel(t, simulate.Cluster{Nodes: 1}, 0)
	r.Years = nil
	if full, _ := render(t, Availability(r)); strings.Contains(full, "interval") {
		t.Errorf("got:\n%s", full)
	}
}

const hostile = "<script>\x1b[2J"

func TestMismatchesComeFirstAndStayText(t *testing.T) {
	r := onModel(t, simulate.Cluster{Nodes: 3}, 0)
	r.Mismatches, r.Examples = 12, []string{hostile}
	page := Availability(r)
	text, html := render(t, page)
	wantIn(t, html, "12 mismatches", "&lt;script&gt;", "and 11 more")
	if page.Passed || page.Sections[0].Title != "Mismatches" || strings.Contains(text, "\x1b") {
		t.Errorf("got:\n%q", text)
	}
}

func TestASafetyReportPutsFaultsAgainstOperations(t *testing.T) {
	r := &simulate.SafetyResult{
		Verdict: simulate.Undecided, Problems: []string{hostile}, Faults: 1, FaultsByKind: map[simulate.Fault]int{"kill": 1},
		Schedule: []simulate.FaultSpan{{Fault: "kill", What: hostile, Start: 25 * time.Second, End: 50 * time.Second}},
	}
	for i := range 100_001 {
		r.History = append(r.History, simulate.SafetyOperation{Kind: "get", Outcome: "done", End: time.Duration(i) * time.Millisecond})
	}
	r.History[30_000].Outcome = "uncertain"
	page := Safety(r)
	_, html := render(t, page)
	// The fault takes the second quarter of the 800 units that begin at 110.
	wantIn(t, html, "Undecided", "the checker ran out of time", `x="310.0" y="2.0" width="200.0"`, "<title>1 uncertain</title>", "<td>100,000</td>")
	if page.Passed || len(html) > 100_000 {
		t.Errorf("passed is %v, and the page has %d bytes", page.Passed, len(html))
	}
	render(t, Safety(&simulate.SafetyResult{Verdict: simulate.Failed}))
}

func TestAvailabilityIsNeverRoundedUp(t *testing.T) {
	for u, want := range map[float64]string{2.367e-5: "99.9976%", 1e-3: "99.9%", 0.5: "50%", 1: "0%", 1.001e-3: "99.89%", 0: "over 99.999999999%"} {
		if got := show.Availability(u); got != want {
			t.Errorf("%g: got %s, want %s", u, got, want)
		}
	}
}
