package report

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/simulate"
)

var safetyOutcomes = []Outcome{{"answered", "#009e73"}, {"failed, with nothing changed", "#e69f00"}, {"uncertain", "#cc79a7"}}

func outcomeOf(op simulate.SafetyOperation) int {
	return max(slices.Index([]string{"", "failed", "uncertain"}, op.Outcome), 0)
}

// Safety returns the report of a safety run.
func Safety(r *simulate.SafetyResult) Page {
	results := map[simulate.Verdict]string{simulate.Passed: "Passed", simulate.Failed: "Failed", simulate.Undecided: "Undecided"}
	page := Page{
		Title:  "Safety of " + describeCluster(r.Cluster),
		Passed: r.Verdict == simulate.Passed,
		Conclusion: fmt.Sprintf("%s: %s under %s in %s (seed %d).",
			results[r.Verdict], show.Count(r.Operations, "operation"), show.Count(r.Faults, "fault"), r.Duration, r.Seed),
	}
	if len(r.Problems) > 0 {
		s := Section{Title: "Problems", Lines: slices.Clone(r.Problems)}
		if r.Evidence != "" {
			s.Lines = append(s.Lines, fmt.Sprintf("The schedule, the history and the logs are in %s.", r.Evidence))
		}
		page.Sections = append(page.Sections, s)
	}
	page.Sections = append(page.Sections, safetyTimeline(r), safetyChecks(r), safetyOperations(r))
	if r.Faults > 0 {
		faults := Section{Title: "Faults", Table: [][]string{{"fault", "times"}}}
		for _, kind := range slices.Sorted(maps.Keys(r.FaultsByKind)) {
			faults.Table = append(faults.Table, []string{string(kind), number(r.FaultsByKind[kind])})
		}
		page.Sections = append(page.Sections, faults)
	}
	return page
}

func safetyTimeline(r *simulate.SafetyResult) Section {
	var spans []Span
	for _, f := range r.Schedule {
		tip := fmt.Sprintf("%s to %s: %s %s", f.Start.Round(time.Millisecond), f.End.Round(time.Millisecond), f.Fault, f.What)
		spans = append(spans, Span{Lane: string(f.Fault), Tip: tip, Colour: "#0072b2a0", From: f.Start, To: f.End})
	}
	ticks := make([]Tick, len(r.History))
	for i, op := range r.History {
		ticks[i] = Tick{op.End, outcomeOf(op)}
	}
	return Section{
		Title: "The faults against the operations", Timeline: newTimeline(spans, ticks, safetyOutcomes),
		Notes: []string{"Point at a fault to see whom it struck. An operation counts when it ends. Operations may fail under faults, and must never give a wrong answer."},
	}
}

func safetyChecks(r *simulate.SafetyResult) Section {
	words := map[bool]string{true: "yes", false: "no"}
	linearizable := "undecided: the checker ran out of time"
	if r.Linearizable != nil {
		linearizable = words[*r.Linearizable]
	}
	return Section{Title: "Checks", Lines: []string{planLine(r.Plan)}, Table: [][]string{
		{"check", "result"},
		{"the history is linearizable", linearizable},
		{"acknowledged objects lost", number(r.Lost)},
		{"the cluster healed", words[r.Healed]},
		{"buckets of extreme values that had to be dropped", number(r.DroppedBuckets)},
	}}
}

func safetyOperations(r *simulate.SafetyResult) Section {
	counts := map[string][]int{}
	for _, op := range r.History {
		if counts[op.Kind] == nil {
			counts[op.Kind] = make([]int, len(safetyOutcomes))
		}
		counts[op.Kind][outcomeOf(op)]++
	}
	s := Section{Title: "Operations", Table: [][]string{{"operation", "answered", "failed", "uncertain"}}}
	for _, kind := range slices.Sorted(maps.Keys(counts)) {
		c := counts[kind]
		s.Table = append(s.Table, []string{kind, number(c[0]), number(c[1]), number(c[2])})
	}
	return s
}
