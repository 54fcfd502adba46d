package plan

import (
	"errors"
	"slices"

	"github.com/strew/strew/internal/base/prob"
)

// A fleet is nodes in zones, with how often each is up. It is what a Roster with
// a Goal, and an Inventory, both come down to.
type fleet struct {
	*placement
	p         [][]float64 // by zone, of each node while its zone is up
	zoneP     float64
	fallsBack bool // whether writes count the fallback
}

func (r Roster) fleet(goal Goal) fleet {
	f := fleet{placement: newPlacement(r), zoneP: goal.ZoneAvailability(), fallsBack: true}
	for _, size := range f.layout {
		f.p = append(f.p, slices.Repeat([]float64{goal.NodeAvailability()}, size))
	}
	return f
}

func (f fleet) withZoneP(zoneP float64) fleet {
	f.zoneP = zoneP
	return f
}

// withLeastP raises every poorer node to that availability.
func (f fleet) withLeastP(least float64) fleet {
	raised := make([][]float64, len(f.p))
	for zone, nodes := range f.p {
		for _, p := range nodes {
			raised[zone] = append(raised[zone], max(p, least))
		}
	}
	f.p = raised
	return f
}

func (f fleet) worstNode() float64 {
	worst := 1.0
	for _, nodes := range f.p {
		worst = min(worst, slices.Min(nodes))
	}
	return worst
}

func (f fleet) model() *zonedNodes {
	worst := f.worstNode()
	alike := !slices.ContainsFunc(f.p, func(nodes []float64) bool { return slices.Max(nodes) > worst })
	var nodes, up []float64 // of the zone before, which is often the same
	return newZonedNodes(f, alike, func(zone int) []float64 {
		if !slices.Equal(nodes, f.p[zone]) {
			nodes = f.p[zone]
			up = nodesUp(nodes, f.zoneP)
		}
		return up
	})
}

// nodesUp returns the distribution of the number of a zone's nodes that are up.
func nodesUp(nodes []float64, zoneP float64) []float64 {
	up := make([]float64, len(nodes)+1)
	up[0] = zoneP
	for i, p := range nodes {
		q := prob.Complement(p)
		for u := i; u >= 0; u-- {
			up[u] = flush(up[u])
			up[u+1] += up[u] * p
			up[u] *= q
		}
	}
	up[0] += prob.Complement(zoneP)
	return up
}

// rank is Rank for the fleet, which is that of the roster.
func (f fleet) rank(r Roster, goal Goal, count int) ([]Plan, error) {
	plans, err := rank(f.model(), goal, count)
	if unreachable, ok := errors.AsType[*UnreachableError](err); ok {
		unreachable.findZonedRemedies(f, r, goal)
	}
	return plans, err
}
