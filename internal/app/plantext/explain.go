package plantext

import (
	"fmt"
	"io"
	"strings"

	"github.com/strew/strew/internal/base/prob"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/plan"
)

// Explain writes the plan in a few lines of plain words. It leaves the plan's
// warnings to [Warn], since they belong on standard error.
func Explain(w io.Writer, pl plan.Plan, roster plan.Roster, goal plan.Goal) {
	predicted := roster.Predict(pl, goal)
	fmt.Fprintf(w, "Plan for %s:\n", Nodes(roster, goal))
	ExplainParts(w, pl, roster)
	if roster.Zones() > 0 {
		Paragraph(w, "Secrecy", Secrecy(pl, roster, roster.Secrecy(pl, goal), predicted))
	}
	ExplainAvailability(w, predicted, goal)
}

// Nodes says what a plan is for, like "7 nodes, each up 99% of the time".
func Nodes(roster plan.Roster, goal plan.Goal) string {
	nodes, p := show.Count(len(roster), "node"), show.Percent(goal.NodeAvailability())
	if roster.Zones() == 0 {
		return fmt.Sprintf("%s, each up %s of the time", nodes, p)
	}
	return fmt.Sprintf("%s in %s, each zone up %s of the time and each node in it %s", nodes, show.Count(roster.Zones(), "zone"), show.Percent(goal.ZoneAvailability()), p)
}

// Warnings returns the plan's warnings, and one if the goal's zone-p has nothing to apply to.
func Warnings(pl plan.Plan, roster plan.Roster, goal plan.Goal) []string {
	warnings := roster.Warnings(pl, goal)
	if goal.ZoneP != 0 && roster.Zones() == 0 {
		warnings = append(warnings, "--zone-p has no effect, as no node names a zone")
	}
	return warnings
}

// Warn writes the [Warnings] of a plan that was just chosen, one to a line. Only one for a
// bucket with --auto can miss its target.
func Warn(w io.Writer, pl plan.Plan, roster plan.Roster, goal plan.Goal) {
	for _, warning := range Warnings(pl, roster, goal) {
		show.Warn(w, "%s", warning)
	}
	if u := roster.Predict(pl, goal).Unavailability; goal.Target > 0 && prob.Less(prob.Complement(goal.Target), u) {
		show.Warn(w, "the target of %s is out of reach for now, and this plan gets %s; add nodes or raise the limits", show.Availability(1-goal.Target), show.Availability(u))
	}
}

// Item writes one line of an explanation. An empty label continues the line above.
func Item(w io.Writer, label, format string, args ...any) {
	fmt.Fprintf(w, "  %-12s  %s\n", label, fmt.Sprintf(format, args...))
}

// Paragraph writes an [Item] that may take several lines.
func Paragraph(w io.Writer, label, text string) {
	const width = 96 // with the label, about as wide as the longest other item
	line := ""
	for word := range strings.FieldsSeq(text) {
		if line != "" && len(line)+1+len(word) > width {
			Item(w, label, "%s", line)
			label, line = "", ""
		}
		line += show.When(line != "", " ") + word
	}
	Item(w, label, "%s", line)
}

// ExplainParts writes the lines of [Explain] that do not depend on how often nodes are up.
func ExplainParts(w io.Writer, pl plan.Plan, roster plan.Roster) {
	survives := roster.Survives(pl)
	Item(w, "Failures", "%s", Survival(survives.ReadNodes, survives.WriteNodes, "node"))
	if roster.Zones() > 0 {
		Item(w, "Zones", "%s", Survival(survives.ReadZones, survives.WriteZones, "zone"))
	}
	if fallback := Fallback(pl, roster); fallback != "" {
		Paragraph(w, "Fallback", fallback)
	}
	switch pl.Scheme {
	case plan.Disperse:
		if pl.M == 1 {
			Item(w, "Data", "Each object is encrypted and kept whole on %s.", show.Count(pl.N, "node"))
		} else {
			Item(w, "Data", "Each object is encrypted and cut into %d pieces; any %d can rebuild it.", pl.N, pl.M)
		}
		Item(w, "Key", "%s", sharedAmong(pl))
	case plan.Share:
		Item(w, "Value", "%s", sharedAmong(pl))
	case plan.Replicate:
		Item(w, "Value", "Each value is kept whole in its record, not encrypted.")
	}
	Item(w, "Record", "It has %s.", Quorums(pl))
	Item(w, "Overhead", "%.4g bytes are on disk for each byte stored.", pl.Overhead())
}

func sharedAmong(pl plan.Plan) string {
	if pl.Threshold == 1 {
		return "Every holder has all of it."
	}
	return fmt.Sprintf("Any %d of the %d holders can rebuild it, and fewer learn nothing (design: %s).", pl.Threshold, pl.N, DesignName(pl))
}

// ExplainAvailability writes the last item of [Explain].
func ExplainAvailability(w io.Writer, predicted plan.Prediction, goal plan.Goal) {
	u := predicted.Unavailability
	Item(w, "Availability", "%s (%s nines) with %s reads: down %s a year.", show.Availability(u), show.NinesOf(u), show.Percent(goal.ReadShare()), Downtime(u))
	if predicted.Error > 0 {
		Item(w, "", "That is an estimate from a sample of placements, good to within %s a year.", Downtime(predicted.Error))
	}
}
