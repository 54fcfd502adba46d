package cli

import (
	"fmt"
	"io"
	"time"

	"github.com/strew/strew/internal/app/plantext"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/plan"
)

// An autoPlan is what status says of a bucket with --auto.
type autoPlan struct {
	// P and ZoneP are what the plan was chosen for.
	P          float64     `json:"p"`
	ZoneP      float64     `json:"zone_p,omitzero"`
	LastChange *planChange `json:"last_change,omitempty"`
	Wanted     *planChange `json:"wanted,omitempty"`

	gets   float64 // the unavailability at P and ZoneP
	missed string  // what there is to say if the plan misses its target
}

// A planChange has At if it was made, and Wait if it is only wanted.
type planChange struct {
	At     time.Time           `json:"at,omitzero"`
	From   plan.Plan           `json:"from"`
	To     plan.Plan           `json:"to"`
	Cause  cluster.ChangeCause `json:"cause"`
	Reason string              `json:"reason"`

	Wait    wire.PlanWait `json:"wait,omitempty"`
	Until   time.Time     `json:"until,omitzero"`
	Refusal string        `json:"refusal,omitempty"`
}

// describeAuto returns nil for a bucket without --auto.
func describeAuto(s *admin.Status, b cluster.Bucket, a admin.Advice) *autoPlan {
	if !b.Auto {
		return nil
	}
	goal, roster := b.PlannedGoal(), s.Map.Roster()
	d := &autoPlan{P: goal.NodeAvailability(), gets: roster.Predict(b.Plan, goal).Unavailability}
	if roster.Zones() > 0 {
		d.ZoneP = goal.ZoneAvailability()
	}
	if c := b.LastChange; c.Cause != "" {
		d.LastChange = &planChange{At: time.Unix(c.At, 0).UTC(), From: c.From, To: b.Plan, Cause: c.Cause, Reason: reasonInWords(c)}
	}
	if w := s.Wanted(b.ID); w != nil {
		d.Wanted = &planChange{From: b.Plan, To: w.To, Cause: w.Change.Cause, Reason: reasonInWords(w.Change), Wait: w.Wait, Refusal: w.Refusal}
		if w.Wait == wire.WaitHold || w.Wait == wire.WaitRoster {
			d.Wanted.Until = time.Unix(w.Until, 0).UTC()
		}
	}
	if a.MissesTarget {
		d.missed = missedInWords(b, a, d.Wanted != nil)
	}
	return d
}

func missedInWords(b cluster.Bucket, a admin.Advice, changeWanted bool) string {
	measured := a.Measured || a.ZoneP != 0
	text := fmt.Sprintf("It misses its target of %s%s.", show.Availability(1-b.Goal.Target),
		show.When(measured, ", as it gets "+show.Availability(a.Now.Unavailability)+" by the nodes' history"))
	switch {
	case a.Better == nil || a.LowerTarget != 0:
		return text + fmt.Sprintf(" No plan within its limits reaches that on these nodes; strew plan --bucket %s%s says what would.", b.Name, show.When(measured, " --measured"))
	case measured && !changeWanted:
		return text + " That history is no firm evidence yet."
	}
	return text
}

func reasonInWords(c cluster.PlanChange) string {
	with := assumptionsInWords(c.P, c.ZoneP)
	switch c.Cause {
	case cluster.RosterChanged:
		return fmt.Sprintf("the roster has changed, and this is the best plan for %s with %s", show.Count(c.Nodes, "node"), with)
	case cluster.MeasuredWorse:
		return "the measured availability is lower than was planned for, and calls for a plan with " + with
	case cluster.MeasuredBetter:
		return "the measured availability is higher than was planned for, and allows a plan with " + with
	}
	return string(c.Cause) // one of a later release
}

func assumptionsInWords(p, zoneP float64) string {
	return "a p of " + show.Uptime(p) + show.When(zoneP != 0, " and a zone-p of "+show.Uptime(zoneP))
}

func (c *planChange) waitInWords() string {
	switch c.Wait {
	case wire.WaitChange:
		return "waits for the change under way"
	case wire.WaitRoster:
		return "waits until " + minuteInWords(c.Until) + ", in case the roster changes again"
	case wire.WaitHold:
		return "waits until " + minuteInWords(c.Until) + ", as the present plan is too recent"
	case wire.WaitNodes:
		return "waits for nodes that are down, as the others could not serve the new plan"
	case wire.WaitMigration:
		return "waits until the objects follow the present plan"
	}
	return "is blocked"
}

func minuteInWords(t time.Time) string { return t.Format("2006-01-02 15:04 MST") }

func (d statusDocument) writeAutoPlans(w io.Writer) {
	heading := "\nAutomatic plans\n"
	for _, b := range d.Buckets {
		a := b.AutoPlan
		if a == nil {
			continue
		}
		fmt.Fprint(w, heading)
		heading = ""
		writeParagraph(w, "  - ", fmt.Sprintf("Bucket %s gets %s with %s, which its plan was chosen for. %s", b.Name, show.Availability(a.gets), assumptionsInWords(a.P, a.ZoneP), a.missed))
		if c := a.LastChange; c != nil {
			writeParagraph(w, "    ", fmt.Sprintf("On %s it changed from (%s) to (%s): %s.", minuteInWords(c.At), plantext.Brief(c.From), plantext.Brief(c.To), c.Reason))
		}
		if c := a.Wanted; c != nil {
			writeParagraph(w, "    ", fmt.Sprintf("It is to change to (%s): %s. That %s.", plantext.Brief(c.To), c.Reason, c.waitInWords()))
		}
	}
}

// autoWarnings names a change of plan that waits for more than time.
func autoWarnings(s *admin.Status, b cluster.Bucket) []string {
	if w := s.Wanted(b.ID); w != nil && w.Wait == wire.WaitRefused {
		return []string{fmt.Sprintf("Bucket %s: its automatic change of plan is blocked: %s.", b.Name, w.Refusal)}
	}
	return nil
}

// autoClause says what bucket set --auto has done to a bucket.
func autoClause(b cluster.Bucket, dryRun bool) string {
	verb := "has"
	if dryRun {
		verb = "would have"
	}
	if b.Auto {
		return verb + " an automatic plan, which follows the roster and the measured availability"
	}
	return verb + " a fixed plan"
}
