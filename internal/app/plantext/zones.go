package plantext

import (
	"fmt"
	"strings"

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
		show.When(left >= max(pl.Ack(), pl.WriteQuorum()), " What is stored meanwhile does not survive a lost disk until the zone is back."))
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
func Secrecy(pl plan.Plan, roster plan.Roster, s plan.Secrecy, now plan.Prediction) string {
	text := fmt.Sprintf("It takes the disks of %d zones to read data.", s.Zones)
	if s.Zones == 1 {
		text = "The disks of one zone are enough to read data."
	}
	switch {
	case pl.Scheme == plan.Replicate || s.Zones == roster.Zones():
		return text
	case s.Threshold == 0:
		return text + " No threshold for these seats makes that more."
	}
	// A threshold alone would get other seats, which may take another number of zones.
	pins := fmt.Sprintf("%s--n %d --threshold %d", show.When(pl.M != 0, fmt.Sprintf("--m %d ", pl.M)), pl.N, s.Threshold)
	text += fmt.Sprintf(" With %s it would take %d.", pins, s.RaisedZones)

	var costs []string
	if s.RaisedSubshares != s.Subshares {
		costs = append(costs, fmt.Sprintf("a %s would have %s instead of %d", Secret(pl), show.Count(s.RaisedSubshares, "subshare"), s.Subshares))
	}
	if then, before := Downtime(s.Raised.WriteUnavailability), Downtime(now.WriteUnavailability); then != before {
		costs = append(costs, fmt.Sprintf("writes would be down %s a year instead of %s", then, before))
	} else {
		costs = append(costs, "writes would be as available as now")
	}
	raised := pl
	raised.Threshold = s.Threshold
	switch then, before := Downtime(s.Raised.ReadUnavailability), Downtime(now.ReadUnavailability); {
	case roster.Survives(raised).ReadZones == 0 && roster.Survives(pl).ReadZones > 0:
		costs = append(costs, "reads would not survive a failed zone")
	case then != before:
		costs = append(costs, fmt.Sprintf("reads would be down %s instead of %s", then, before))
	case s.LosesFallback:
		costs = append(costs, "there would be no fallback")
	}
	last := len(costs) - 1
	costs[last] = show.When(last > 0, "and ") + costs[last]
	return text + " Then " + strings.Join(costs, ", ") + "."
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
