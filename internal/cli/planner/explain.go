package planner

import (
	"fmt"
	"io"
	"strings"

	"github.com/strew/strew/plan"
)

// Explain writes the plan in a few lines of plain words. It leaves the plan's
// warnings to the caller, since they belong on standard error.
func Explain(w io.Writer, pl plan.Plan, nodes int, goal plan.Goal) {
	p := goal.NodeAvailability()
	fmt.Fprintf(w, "Plan for %s, each up %s of the time:\n", plural(nodes, "node"), percent(p))
	explainPlan(w, pl, nodes)
	explainAvailability(w, plan.Predict(pl, nodes, p, goal.ReadShare()), goal)
}

func item(w io.Writer, label, format string, args ...any) {
	fmt.Fprintf(w, "  %-12s  %s\n", label, fmt.Sprintf(format, args...))
}

func explainPlan(w io.Writer, pl plan.Plan, nodes int) {
	item(w, "Failures", "Reads survive %s, and writes %s.", survived(pl.ReadsSurvive(), "node"), survived(pl.WritesSurvive(nodes), "node"))
	switch pl.Scheme {
	case plan.Disperse:
		if pl.N == 1 {
			item(w, "Data", "Each object is encrypted and kept whole on one node.")
		} else {
			item(w, "Data", "Each object is encrypted and cut into %d pieces; any %d can rebuild it.", pl.N, pl.M)
		}
		item(w, "Key", "%s", sharedAmong(pl))
	case plan.Share:
		item(w, "Value", "%s", sharedAmong(pl))
	case plan.Replicate:
		item(w, "Value", "Each value is kept whole in its record, not encrypted.")
	}
	item(w, "Record", "It has %s; a read needs %d and a write %d.", plural(pl.Replicas, "replica"), pl.ReadQuorum, pl.WriteQuorum())
	item(w, "Overhead", "Each byte stored takes %.4g on disk.", pl.Overhead())
}

func survived(n int, noun string) string {
	if n == 0 {
		return "no failed " + noun
	}
	return "any " + plural(n, "failed "+noun)
}

func sharedAmong(pl plan.Plan) string {
	if pl.Threshold == 1 {
		return "Every holder has all of it."
	}
	return fmt.Sprintf("Any %d of the %d holders can rebuild it, and fewer learn nothing (design: %s).", pl.Threshold, pl.N, designName(pl))
}

// designName stands in for a user's design, whose Spec spells out every block.
func designName(pl plan.Plan) string {
	if strings.HasPrefix(string(pl.Design), "blocks:") {
		return "your own"
	}
	return string(pl.Design)
}

func explainAvailability(w io.Writer, predicted plan.Prediction, goal plan.Goal) {
	u := predicted.Unavailability
	item(w, "Availability", "%s (%s nines) with %s reads: down %s a year.", availability(u), nines(u), percent(goal.ReadShare()), downtime(u))
}
