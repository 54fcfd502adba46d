package cluster

import (
	"errors"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/plan"
)

// ChoosePlan is [plan.Choose] with the error kinds of [PlanError].
func ChoosePlan(nodes int, goal plan.Goal) (plan.Plan, error) {
	pl, err := plan.Choose(nodes, goal)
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
