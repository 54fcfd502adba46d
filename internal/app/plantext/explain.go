package plantext

import (
	"fmt"
	"io"

	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/plan"
)

// Explain writes the plan in a few lines of plain words. It leaves the plan's
// warnings to [Warn], since they belong on standard error.
func Explain(w io.Writer, pl plan.Plan, nodes int, goal plan.Goal) {
	p := goal.NodeAvailability()
	fmt.Fprintf(w, "Plan for %s, each up %s of the time:\n", show.Count(nodes, "node"), show.Percent(p))
	ExplainParts(w, pl, nodes)
	ExplainAvailability(w, plan.Predict(pl, nodes, p, goal.ReadShare()).Unavailability, goal)
}

// Warn writes the plan's warnings, one to a line.
func Warn(w io.Writer, pl plan.Plan, goal plan.Goal) {
	for _, warning := range pl.Warnings(goal.NodeAvailability()) {
		show.Warn(w, "%s", warning)
	}
}

// Item writes one line of an explanation. An empty label continues the line above.
func Item(w io.Writer, label, format string, args ...any) {
	fmt.Fprintf(w, "  %-12s  %s\n", label, fmt.Sprintf(format, args...))
}

// ExplainParts writes the lines of [Explain] that do not depend on how often nodes are up.
func ExplainParts(w io.Writer, pl plan.Plan, nodes int) {
	Item(w, "Failures", "%s", Survival(pl.ReadsSurvive(), pl.WritesSurvive(nodes), "node"))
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

// ExplainAvailability writes the last line of [Explain], for an unavailability u.
func ExplainAvailability(w io.Writer, u float64, goal plan.Goal) {
	Item(w, "Availability", "%s (%s nines) with %s reads: down %s a year.", show.Availability(u), show.NinesOf(u), show.Percent(goal.ReadShare()), Downtime(u))
}
