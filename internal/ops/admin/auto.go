package admin

import (
	"context"
	"fmt"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/plan"
)

// A BucketOption edits a bucket before its plan is chosen.
type BucketOption func(*cluster.Bucket)

// Auto is the option that says whether the nodes keep the bucket's plan up to date.
func Auto(on bool) BucketOption { return func(b *cluster.Bucket) { b.SetAuto(on) } }

// SetAuto says whether the nodes keep a bucket's plan up to date, and leaves that plan as it is.
func SetAuto(ctx context.Context, p *peers.Peers, name cluster.BucketName, on bool) error {
	return changeMap(ctx, p, func(m *cluster.Map) (*cluster.Map, error) {
		switch b := m.BucketNamed(name); {
		case b == nil:
			return nil, noBucket(name)
		case b.Auto == on:
			return nil, nil
		}
		next := m.Next()
		next.BucketNamed(name).SetAuto(on)
		return next, nil
	})
}

// FirstPlan returns the plan of a new bucket. With Auto, a target that is out of reach is no
// error, as the cluster may grow: the bucket gets the plan that comes nearest.
func FirstPlan(roster plan.Roster, goal plan.Goal, auto bool) (plan.Plan, error) {
	if !auto {
		return cluster.ChoosePlan(roster, goal)
	}
	pl, err := new(choices).nearest(roster, goal)
	return pl, cluster.PlanError(err)
}

// withGoal returns the bucket as an admin's new goal makes it, with the plan for that. Under
// Auto the plan is for the measured p, or the nodes would soon change it again. And if the goal
// is the same, the plan is the one that they would choose.
func withGoal(roster plan.Roster, b cluster.Bucket, goal plan.Goal, options []BucketOption) (_ cluster.Bucket, err error) {
	for _, apply := range options {
		apply(&b)
	}
	if b.Auto && sameGoal(b.Goal, goal) {
		b.Plan = situation{roster: roster, bucket: b, choices: new(choices)}.forRoster()
		return b, nil
	}
	b.SetGoal(goal)
	b.Plan, err = FirstPlan(roster, b.PlannedGoal(), b.Auto)
	return b, err
}

// shrinkAuto gives b, a bucket of next, a plan that fits next's active nodes. It does nothing
// unless the bucket has Auto, needs such a plan, and may have one.
func shrinkAuto(next *cluster.Map, b *cluster.Bucket, now time.Time) error {
	roster := next.Roster()
	if !b.Auto || b.Plan.Validate(len(roster)) == nil {
		return nil
	}
	goal := b.PlannedGoal()
	pl, ok := new(choices).successor(roster, goal, b.Plan)
	if !ok {
		return nil
	}
	b.Basis.Since = now.Unix()
	b.LastChange = describeChange(roster, b.Plan, goal, cluster.RosterChanged, now)
	return givePlan(next, b, pl)
}

// checkShrunk refuses next, which removes nodes from m, unless the others have room for each plan that shrinkAuto has changed.
func checkShrunk(ctx context.Context, p *peers.Peers, m, next *cluster.Map) error {
	for _, b := range m.Buckets {
		if err := requireRoom(ctx, p, next, &b, next.Bucket(b.ID).Plan); err != nil {
			return fmt.Errorf("bucket %s would need a smaller plan on the nodes that are left, but %w", b.Name, err)
		}
	}
	return nil
}

// requireRoom returns an error unless the objects of b can be brought to pl on the active nodes of m.
func requireRoom(ctx context.Context, p *peers.Peers, m *cluster.Map, b *cluster.Bucket, pl plan.Plan) error {
	if !(Replan{From: b.Plan, To: pl}).changesSeats() {
		return nil
	}
	if err := m.CheckReshares(); err != nil {
		return err
	}
	return heal.RequireRoom(ctx, p, m, b, pl)
}
