package cli

import (
	"fmt"
	"strconv"

	"github.com/strew/strew/internal/app/cli/plancmd"
	"github.com/strew/strew/internal/app/plantext"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/plan"
)

// An advice says that a bucket's plan no longer fits, and what to run.
type advice struct {
	Reason  string `json:"reason"`
	Command string `json:"command"`
}

// advise returns nil if the plan fits, or the nodes see to it.
func advise(m *cluster.Map, b cluster.Bucket, a admin.Advice) *advice {
	if b.Auto || a.Better == nil && !a.MissesTarget {
		return nil
	}
	reason := fmt.Sprintf("Bucket %s gets %s", b.Name, show.Availability(a.Now.Unavailability))
	measured := a.Measured || a.ZoneP != 0
	if m.Roster().Zones() > 0 {
		reason += " counting zone failures" + show.When(measured, ",")
	}
	if a.Measured {
		reason += " with the measured p of " + show.Uptime(a.P)
	}
	if a.ZoneP != 0 {
		reason += show.When(a.Measured, " and") + " with the measured zone-p of " + show.Uptime(a.ZoneP)
	}
	if a.MissesTarget {
		reason += ", and misses its target of " + show.Availability(1-b.Goal.Target)
	}
	if a.Better == nil {
		return &advice{reason + ". No plan reaches that on these nodes.", fmt.Sprintf("strew plan --bucket %s%s", b.Name, show.When(measured, " --measured"))}
	}
	goal, command := b.Goal, "strew bucket set "+string(b.Name)
	if a.LowerTarget != 0 {
		reason += fmt.Sprintf(". No plan reaches that on these nodes; strew plan --bucket %s%s says what would", b.Name, show.When(measured, " --measured"))
		goal.Target = a.LowerTarget
	}
	reason += fmt.Sprintf(". A better plan is %s: it gets %s, at an overhead of %.3g instead of %.3g.",
		plantext.Brief(*a.Better), show.Availability(a.Then.Unavailability), a.Better.Overhead(), b.Plan.Overhead())
	if measured {
		goal = shortGoal(m.Roster(), goal, a)
	}
	if a.Measured {
		command += " --p " + strconv.FormatFloat(goal.P, 'f', -1, 64)
	}
	if a.ZoneP != 0 {
		command += " --zone-p " + strconv.FormatFloat(goal.ZoneP, 'f', -1, 64)
	}
	if a.LowerTarget != 0 {
		command += " --target " + strconv.FormatFloat(a.LowerTarget, 'f', -1, 64)
	}
	return &advice{reason, command}
}

// shortGoal returns the goal with the measured p and zone-p, in as few digits as give the advised plan.
func shortGoal(roster plan.Roster, goal plan.Goal, a admin.Advice) plan.Goal {
	with := func(shorten func(float64) float64) plan.Goal {
		short := goal
		if a.Measured {
			short.P = shorten(a.P)
		}
		if a.ZoneP != 0 {
			short.ZoneP = shorten(a.ZoneP)
		}
		return short
	}
	for digits := 2; digits < 6; digits++ {
		short := with(func(p float64) float64 { return plancmd.RoundDown(p, digits) })
		if pl, err := roster.Choose(short); err == nil && pl == *a.Better {
			return short
		}
	}
	return with(func(p float64) float64 { return p })
}
