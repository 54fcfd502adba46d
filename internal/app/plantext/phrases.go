package plantext

import (
	"fmt"
	"strings"

	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/repair"
)

// Brief describes a plan in a few words, for a table's cell or a sentence.
func Brief(pl plan.Plan) string {
	record := fmt.Sprintf("record r%d w%d of %d", pl.ReadQuorum, pl.WriteQuorum(), pl.Replicas)
	switch pl.Scheme {
	case plan.Disperse:
		return fmt.Sprintf("disperse %d of %d, key %d, %s", pl.M, pl.N, pl.Threshold, record)
	case plan.Share:
		return fmt.Sprintf("share %d of %d, %s", pl.Threshold, pl.N, record)
	}
	return "replicate, " + record
}

// Legend names a plan in the papers' symbols, to tell it from others of its scheme
// in a chart.
func Legend(pl plan.Plan) string {
	record := fmt.Sprintf("g = %d, r = %d", pl.Replicas, pl.ReadQuorum)
	switch pl.Scheme {
	case plan.Replicate:
		return record
	case plan.Share:
		return fmt.Sprintf("%d of %d, %s", pl.Threshold, pl.N, record)
	}
	return fmt.Sprintf("(%d, %d), %s", pl.M, pl.N, record)
}

// Quorums describes a record, like "5 replicas; a read needs 3 and a write 3".
func Quorums(pl plan.Plan) string {
	return fmt.Sprintf("%s; a read needs %d and a write %d", show.Count(pl.Replicas, "replica"), pl.ReadQuorum, pl.WriteQuorum())
}

// Secret names what the plan's subshares are shares of.
func Secret(pl plan.Plan) string {
	if pl.Scheme == plan.Share {
		return "value"
	}
	return "key"
}

// IsOwnDesign reports whether a design came from a user's file. The Spec of such a
// design spells out every block, so it is too long to show.
func IsOwnDesign(design repair.Spec) bool { return strings.HasPrefix(string(design), "blocks:") }

// DesignName names the plan's design. It is empty under replicate.
func DesignName(pl plan.Plan) string {
	if IsOwnDesign(pl.Design) {
		return "your own"
	}
	return string(pl.Design)
}

// Downtime writes how much of a year an unavailability u comes to.
func Downtime(u float64) string { return show.Seconds(u * plan.Year.Seconds()) }

// Survival is a sentence that says how many failed nodes or zones, as noun has it,
// reads and writes survive.
func Survival(reads, writes int, noun string) string {
	if reads == writes {
		return "Reads and writes survive " + AnyFailed(reads, noun) + "."
	}
	return "Reads survive " + AnyFailed(reads, noun) + ", and writes survive " + AnyFailed(writes, noun) + "."
}

// AnyFailed writes a number of failures to follow "survives", like "any 2 failed nodes".
func AnyFailed(n int, noun string) string {
	switch n {
	case 0:
		return "no failed " + noun
	case 1:
		return "any one failed " + noun
	}
	return "any " + show.Count(n, "failed "+noun)
}

// maxShownError is the largest error of a measured uptime that is still shown.
const maxShownError = 0.25

// EnoughHistory reports whether nodes have been observed for long enough that their
// measured uptime is worth showing.
func EnoughHistory(observedSeconds, uptimeError float64) bool {
	return observedSeconds > 0 && uptimeError <= maxShownError
}
