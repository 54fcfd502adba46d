package safety

import (
	"context"

	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/plan"
)

// createAutoBucket adds a bucket whose plan the nodes change as the roster changes.
//
// Damage must stay within what every plan survives, and the run learns of these plans only
// afterwards. But the nodes never replace a plan that survives a loss by one that does not. So
// it reckons with the weakest such plan throughout.
func (r *run) createAutoBucket(ctx context.Context) error {
	weakest, err := plan.Choose(minNodes, dispersing(minNodes-1, minNodes))
	if err != nil {
		return err
	}
	goal := plan.Goal{Scheme: plan.Disperse, Threshold: weakest.Threshold, Replicas: weakest.Replicas, ReadQuorum: weakest.ReadQuorum}
	if first, err := admin.FirstPlan(r.watcher.Map().Roster(), goal, true); err != nil || first.ReadsSurvive() == 0 {
		return nil //nolint:nilerr // this roster has no such plan, so the run does without the bucket
	}
	b, err := admin.CreateBucket(ctx, r.watcher, "auto", goal, admin.Auto(true))
	if err != nil {
		return err
	}
	r.notePlan(weakest)
	r.buckets = append(r.buckets, &bucket{name: b.Name, plan: b.Plan, auto: true})
	return nil
}
