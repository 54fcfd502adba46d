package cluster

import (
	"errors"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/plan"
)

// RosterOf returns the nodes as the planner sees them, in the same order.
func RosterOf(nodes []Node) plan.Roster {
	roster := make(plan.Roster, len(nodes))
	for i, n := range nodes {
		roster[i] = plan.Member{Zone: string(n.Zone), Capacity: n.Capacity}
	}
	return roster
}

// Roster returns the active nodes as the planner sees them.
func (m *Map) Roster() plan.Roster { return RosterOf(m.Active()) }

// Fallback is [plan.Roster.Fallback] for the active nodes. It takes one pass
// over them, and allocates nothing if none has a zone.
func (m *Map) Fallback(pl plan.Plan) int {
	for i := range m.Nodes {
		if m.Nodes[i].Zone != "" {
			return m.Roster().Fallback(pl)
		}
	}
	return 0
}

// ChoosePlan is [plan.Roster.Choose] with the error kinds of [PlanError].
func ChoosePlan(roster plan.Roster, goal plan.Goal) (plan.Plan, error) {
	pl, err := roster.Choose(goal)
	return pl, PlanError(err)
}

// PlanError gives an error of package plan its kind: errkind.CheckFailed for a
// target out of reach, and otherwise errkind.Invalid. It returns nil for nil.
func PlanError(err error) error {
	if errors.Is(err, plan.ErrUnreachable) {
		return errkind.CheckFailed.Wrap(err)
	}
	return errkind.Invalid.Wrap(err)
}
