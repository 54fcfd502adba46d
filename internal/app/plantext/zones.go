package plantext

import (
	"fmt"

	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/plan"
)

// Fallback says what a store writes while a zone is down, or why the plan has no fallback.
// It is empty without zones, and under the schemes that have no pieces.
func Fallback(pl plan.Plan, roster plan.Roster) string {
	if roster.Zones() == 0 || pl.Scheme != plan.Disperse {
		return ""
	}
	if m := roster.Fallback(pl); m != 0 {
		text := fmt.Sprintf("While a zone is down, a new object is cut so that any %d of its %d pieces rebuild it. Its overhead is %.4g, and it survives one more lost disk.",
			m, pl.N, float64(pl.N)/float64(m))
		if roster.Survives(pl).WriteZones == 0 {
			text += fmt.Sprintf(" But a write also needs %s, and a zone can take too many.", show.Count(pl.WriteQuorum(), "replica"))
		}
		return text
	}
	left := len(roster) - largestZone(roster)
	switch {
	case left == 0:
		return "None, as every node is in the one zone."
	case left > pl.Threshold && roster.Survives(pl).WriteZones == 0:
		return "None would help: a failed zone leaves enough nodes for the pieces, but can take too many replicas."
	case left > pl.Threshold:
		return fmt.Sprintf("None is needed: a failed zone leaves at least %s, and a store takes %d.", show.Count(left, "node"), pl.Ack())
	}
	return fmt.Sprintf("None: a failed zone can leave just %s, and a fallback takes more than the threshold of %d.%s", show.Count(left, "node"), pl.Threshold,
		show.When(left >= pl.Ack(), " What is stored meanwhile does not survive a lost disk until the zone is back."))
}

// largestZone returns the number of its nodes.
func largestZone(roster plan.Roster) int {
	sizes, largest := map[string]int{}, 1
	for _, member := range roster {
		if member.Zone != "" {
			sizes[member.Zone]++
			largest = max(largest, sizes[member.Zone])
		}
	}
	return largest
}

// Secrecy says how many zones' disks it takes to read an object, and what a higher threshold
// would cost. now is the prediction for the plan as it is.
func Secrecy(pl plan.Plan, s plan.Secrecy, now plan.Prediction) string {
	text := fmt.Sprintf("It takes the disks of %d zones to read data.", s.Zones)
	if s.Zones == 1 {
		text = "The disks of one zone are enough to read data."
	}
	switch {
	case pl.Scheme == plan.Replicate:
		return text
	case s.Threshold == 0:
		return text + " No threshold for these seats makes that more."
	}
	text += fmt.Sprintf(" With --threshold %d it would take %d, at %s instead of %d", s.Threshold, s.RaisedZones, show.Count(s.RaisedSubshares, "subshare"), s.Subshares)
	raised, before := Downtime(s.Raised.Unavailability), Downtime(now.Unavailability)
	if raised == before {
		return text + " and the same downtime." + show.When(s.LosesFallback, " There would be no fallback.")
	}
	return text + fmt.Sprintf(" and %s down a year instead of %s.%s", raised, before, show.When(s.LosesFallback, " There would be no fallback."))
}

// ZoneDown says in a table's cell whether reads and writes survive any one failed zone.
func ZoneDown(reads, writes bool) string {
	switch {
	case reads && writes:
		return "survived"
	case reads:
		return "reads only"
	}
	return "not survived"
}
