package objects

import (
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/records"
)

// OffPlan returns what a write over now sets [format.Version.OffPlan] to: whether the
// version's plan is not its bucket's, if the nodes can do something about that.
func OffPlan(now records.Snapshot, v *format.Version) bool {
	pl := now.Bucket.Plan
	return now.Map.CheckReshares() == nil && v.Plan(pl) != pl
}
