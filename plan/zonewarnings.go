package plan

import (
	"fmt"
	"slices"
	"strings"

	"github.com/strew/strew/quorum"
	"github.com/strew/strew/repair"
)

// Warnings returns those of Plan.Warnings, and those about zones. If the goal
// says that zones never fail, only their theft is warned of.
func (r Roster) Warnings(pl Plan, goal Goal) []string {
	warnings := pl.Warnings(goal.NodeAvailability())
	zones := r.layout()
	if len(zones) == 0 {
		return warnings
	}
	if goal.ZoneAvailability() < 1 {
		warnings = append(warnings, zones.failureWarnings(pl)...)
	}
	// With τ = 1 there is a warning already.
	if pl.Threshold > 1 && zones.toHold(pl.Threshold, pl.N) == 1 {
		warnings = append(warnings, zones.theftWarning(pl))
	}
	return warnings
}

func (l layout) failureWarnings(pl Plan) (warnings []string) {
	if len(l) == 1 {
		return []string{"all nodes are in one zone, so reads and writes stop when it fails, and its loss loses everything; it takes three zones for both to survive one"}
	}
	s := l.survives(pl, l.ack(pl))
	if s.ReadZones == 0 {
		warnings = append(warnings, "reads do not survive the failure of a zone, and its loss can lose objects; it takes "+l.mendReads(pl))
	}
	nodesLeft := l.nodesLeft()
	noFallback := pl.Scheme == Disperse && l.seatsLeft(pl.N) <= pl.Need() && nodesLeft <= pl.Threshold
	why := fmt.Sprintf("there is no fallback, since the largest zone leaves only %d of the nodes and the threshold is %d", nodesLeft, pl.Threshold)
	switch {
	case s.WriteZones == 0 && noFallback && nodesLeft < pl.Ack():
		warnings = append(warnings, "writes do not survive the failure of a zone: "+why+"; it takes "+l.mendWrites(pl))
	case s.WriteZones == 0:
		warnings = append(warnings, "writes do not survive the failure of a zone; it takes "+l.mendWrites(pl))
	case noFallback:
		warnings = append(warnings, fmt.Sprintf("what is written while a zone is down has no seat to spare: %s; it takes %s", why, outsideLargest(pl.Threshold+1)))
	}
	return warnings
}

func outsideLargest(nodes int) string {
	return fmt.Sprintf("at least %d nodes outside the largest zone", nodes)
}

// mendReads says what would let reads survive a zone.
func (l layout) mendReads(pl Plan) string {
	var remedies []string
	if pl.Scheme != Replicate && l.seatsLeft(pl.N) < pl.Need() {
		remedies = append(remedies, l.mendSeats(pl))
	}
	if l.seatsLeft(pl.Replicas) < pl.ReadQuorum {
		remedies = append(remedies, l.mendRecord(pl))
	}
	return strings.Join(remedies, ", and ")
}

// mendSeats names the leanest seating, no larger than is usual or than the
// plan's, of which enough is left after any zone. It lowers the threshold only
// if it must, and not below 2.
func (l layout) mendSeats(pl Plan) string {
	var fit []Plan
	for threshold := pl.Threshold; threshold >= min(pl.Threshold, 2) && len(fit) == 0; threshold-- {
		for n := 1; n <= min(l.nodes(), max(pl.N, DefaultMaxPieces)); n++ {
			if left := l.seatsLeft(n); left >= threshold && repair.Fits(n, threshold) {
				fit = append(fit, Plan{Scheme: pl.Scheme, M: left, N: n, Threshold: threshold})
			}
		}
	}
	if len(fit) == 0 {
		return "more nodes outside the largest zone"
	}
	if pl.Scheme == Share {
		return fmt.Sprintf("%d seats with a threshold of %d", fit[0].N, fit[0].Threshold)
	}
	best := slices.MinFunc(fit, byOverhead)
	remedy := fmt.Sprintf("(m, n) = (%d, %d)", best.M, best.N)
	if best.Threshold != pl.Threshold {
		remedy += fmt.Sprintf(" with a threshold of %d", best.Threshold)
	}
	return fmt.Sprintf("%s, an overhead of %v", remedy, best.overhead())
}

// mendRecord names the nearest quorums that survive a zone. With two zones only
// those of reads can.
func (l layout) mendRecord(pl Plan) string {
	var best quorums
	for g := 2; g <= min(l.nodes(), MaxReplicas) && best.g < pl.Replicas; g++ {
		left, r := l.seatsLeft(g), quorum.MaxReadQuorum(g)
		if left >= r && (len(l) == 2 || left >= quorum.WriteQuorum(g, r)) {
			best = quorums{g, r}
		}
	}
	return fmt.Sprintf("%d replicas with a read quorum of %d", best.g, best.r)
}

// mendWrites says what would let writes survive a zone.
func (l layout) mendWrites(pl Plan) string {
	var remedies []string
	if len(l) == 2 {
		remedies = append(remedies, "a third zone, since a write needs more than half of its record's replicas")
	} else if l.seatsLeft(pl.Replicas) < pl.WriteQuorum() {
		remedies = append(remedies, l.mendRecord(pl))
	}
	if l.nodesLeft() < l.ack(pl) {
		remedies = append(remedies, outsideLargest(l.ack(pl)))
	}
	return strings.Join(remedies, ", and ")
}

func (l layout) theftWarning(pl Plan) string {
	remedy := "only more zones would prevent that"
	if threshold := l.saferThreshold(pl); threshold != 0 {
		remedy = fmt.Sprintf("a threshold of %d would prevent that", threshold)
	}
	return fmt.Sprintf("one zone can hold %d seats of an object and the threshold is %d, so that zone's disks are enough to read it; %s",
		pl.N-l.seatsLeft(pl.N), pl.Threshold, remedy)
}
