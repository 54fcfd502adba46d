package plan

import (
	"math"
	"slices"
	"strconv"

	"github.com/strew/strew/dispersal"
	"github.com/strew/strew/internal/base/prob"
)

// maxMoreZones is how many further zones are tried. By default no object has a
// part in more.
const maxMoreZones = DefaultMaxPieces

// findZonedRemedies tries each remedy on the model, and keeps those that work.
// Those that add or move nodes take every node to be as poor as the worst.
func (e *UnreachableError) findZonedRemedies(f fleet, r Roster, goal Goal) {
	e.P = leastReaching(func(p float64) bool { return f.withLeastP(p).reaches(goal) })
	e.ZonesFail = e.P == 0 && f.zoneP < 1
	if !f.fallsBack {
		return // an Inventory whose zones never fail
	}
	e.ZoneP = leastReaching(func(zoneP float64) bool { return zoneP > f.zoneP && f.withZoneP(zoneP).reaches(goal) })
	e.MaxOverhead = f.reachingOverhead(goal)
	goal.P, goal.ZoneP = f.worstNode(), f.zoneP
	e.Zones, e.ZoneNodes = r.reachingZones(goal)
	e.Nodes, e.Limit = r.reachingNodes(goal)
}

func (f fleet) reaches(goal Goal) bool {
	options, err := goal.options(f.nodes())
	return err == nil && search{options, f.model(), goal.ReadShare()}.reaches(prob.Complement(goal.Target))
}

func (r Roster) reaches(goal Goal) bool {
	return len(r) <= maxZonedNodes && r.fleet(goal).reaches(goal)
}

// leastReaching returns about the least probability that reaches the target,
// rounded up, or 0 if none does.
func leastReaching(reaches func(float64) bool) float64 {
	const (
		maxNines = 12.0
		// Each step is costly, and the answer is rounded to two digits anyway.
		precision = 0.01
	)
	withNines := func(nines float64) float64 { return 1 - math.Pow(10, -nines) }
	low, high := 0.0, maxNines
	if !reaches(withNines(high)) {
		return 0
	}
	for high-low > precision {
		if middle := (low + high) / 2; reaches(withNines(middle)) {
			high = middle
		} else {
			low = middle
		}
	}
	return roundUp(withNines(high))
}

// reachingOverhead returns the overhead of the plan that the goal gets without its limit.
func (f fleet) reachingOverhead(goal Goal) (none dispersal.Overhead) {
	if goal.MaxOverhead == none || goal.scheme() != Disperse {
		return none
	}
	goal.MaxOverhead = none
	options, err := goal.options(f.nodes())
	if err != nil {
		return none
	}
	plans := search{options, f.model(), goal.ReadShare()}.leanest(prob.Complement(goal.Target), 1)
	if len(plans) == 0 {
		return none
	}
	return plans[0].overhead()
}

// reachingZones tries for each number of zones the nodes that there are, spread
// evenly, and then further zones as large as those are on average.
func (r Roster) reachingZones(goal Goal) (zones, nodes int) {
	now := r.Zones()
	perZone := (len(r) + now - 1) / now
	for zones := now; zones <= now+maxMoreZones; zones++ {
		for _, nodes := range slices.Compact([]int{len(r), len(r) + (zones-now)*perZone}) {
			if zones <= nodes && EvenRoster(nodes, zones).reaches(goal) {
				return zones, nodes
			}
		}
	}
	return 0, 0
}

// reachingNodes adds nodes to the zones that there are, and then raises the
// limits too. Each search tries its far end first, since where zones fail too
// often no number of nodes helps.
func (r Roster) reachingNodes(goal Goal) (nodes, limit int) {
	most := len(r) + goal.maxSeats() + goal.maxReplicas()
	if r.grown(most).reaches(goal) {
		for nodes := len(r) + 1; ; nodes++ {
			if r.grown(nodes).reaches(goal) {
				return nodes, 0
			}
		}
	}
	reachesWith := func(limit int) bool {
		goal.MaxPieces, goal.MaxReplicas = limit, limit
		return r.grown(limit).reaches(goal)
	}
	first := min(goal.maxSeats(), goal.maxReplicas()) + 1
	if first > MaxReplicas || !reachesWith(MaxReplicas) {
		return 0, 0
	}
	for limit := first; ; limit++ {
		if reachesWith(limit) {
			return max(len(r), limit), limit
		}
	}
}

// grown adds members up to that many, each to the zone that is then the smallest.
func (r Roster) grown(nodes int) Roster {
	zoneOf, sizes := r.zoneIndexes()
	grown := slices.Clone(r)
	for i, zone := range zoneOf {
		grown[i].Zone = strconv.Itoa(zone)
	}
	for len(grown) < nodes {
		smallest := slices.Index(sizes, slices.Min(sizes))
		sizes[smallest]++
		grown = append(grown, Member{Zone: strconv.Itoa(smallest)})
	}
	return grown
}
