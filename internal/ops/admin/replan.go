package admin

import (
	"context"
	"fmt"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/plan"
)

// A Replan is the change of a bucket from one plan to another.
type Replan struct {
	From, To      plan.Plan
	Before, After plan.Prediction // both under the new goal's p, zone-p and share of reads

	Bucket cluster.Bucket // with the new goal, plan and options
	// Work is what [SetBucket] found to migrate, just before it changed the plan.
	Work heal.MigrationProgress
}

// changesQuorums reports whether g or r changes, so that the nodes must move records.
func (r Replan) changesQuorums() bool {
	return r.From.Replicas != r.To.Replicas || r.From.ReadQuorum != r.To.ReadQuorum
}

// changesSeats reports whether anything else changes, so that objects must be migrated.
func (r Replan) changesSeats() bool {
	from := r.From
	from.Replicas, from.ReadQuorum = r.To.Replicas, r.To.ReadQuorum
	return from != r.To
}

func replan(m *cluster.Map, name cluster.BucketName, goal plan.Goal, options []BucketOption) (*cluster.Bucket, Replan, error) {
	b := m.BucketNamed(name)
	if b == nil {
		return nil, Replan{}, noBucket(name)
	}
	to, err := withGoal(m.Roster(), *b, goal, options)
	if err != nil {
		return nil, Replan{}, err
	}
	pl, goal := to.Plan, to.PlannedGoal()
	if pl.Scheme != b.Plan.Scheme {
		return nil, Replan{}, errkind.Invalid.Errorf("bucket %s keeps its scheme, %s; for %s, create another bucket and copy the objects", name, b.Plan.Scheme, pl.Scheme)
	}
	roster := m.Roster()
	return b, Replan{From: b.Plan, To: pl, Before: roster.Predict(b.Plan, goal), After: roster.Predict(pl, goal), Bucket: to}, nil
}

// TryBucket says what SetBucket and Migrate would do, and changes nothing.
func TryBucket(ctx context.Context, p *peers.Peers, name cluster.BucketName, goal plan.Goal, options ...BucketOption) (Replan, heal.MigrationProgress, error) {
	p.Refresh(ctx, p.Map())
	b, r, err := replan(p.Map(), name, goal, options)
	if err != nil {
		return r, heal.MigrationProgress{}, err
	}
	if err := checkRoom(ctx, p, b, r); err != nil {
		return r, heal.MigrationProgress{}, err
	}
	work, err := heal.Estimate(ctx, p, b, r.To)
	return r, work, err
}

// checkRoom refuses a new plan that the stored objects cannot be brought to.
func checkRoom(ctx context.Context, p *peers.Peers, b *cluster.Bucket, r Replan) error {
	_, err := checkWork(ctx, p, b, r)
	return err
}

// checkWork is checkRoom that also counts the objects to migrate.
func checkWork(ctx context.Context, p *peers.Peers, b *cluster.Bucket, r Replan) (work heal.MigrationProgress, err error) {
	// The same plan only follows a migration, and a new one is refused during a change.
	if r.From != r.To && !p.Map().Moving() {
		work, err = heal.CheckRoom(ctx, p, b, r.To)
	}
	if err != nil {
		return work, fmt.Errorf("bucket %s keeps its plan, because %w", b.Name, err)
	}
	return work, nil
}

// SetBucket gives a bucket the best plan for a goal. New objects follow it at
// once, and the nodes migrate the stored ones; see [Migrate]. It refuses a plan that
// those have no room for.
//
// At format 1 the stored ones wait for the upgrade. The plan changes all the same, as the
// upgrade may be waiting for the removal of a dead node, and that for a smaller plan.
func SetBucket(ctx context.Context, p *peers.Peers, name cluster.BucketName, goal plan.Goal, options ...BucketOption) (result Replan, err error) {
	if err := RequireAdmin(p); err != nil {
		return result, err
	}
	p.Refresh(ctx, p.Map())
	if b, r, err := replan(p.Map(), name, goal, options); err == nil { // the edit below reports replan's error
		if result.Work, err = checkWork(ctx, p, b, r); err != nil {
			return result, err
		}
	}
	err = changeMap(ctx, p, func(m *cluster.Map) (*cluster.Map, error) {
		b, r, err := replan(m, name, goal, options)
		if err != nil {
			return nil, err
		}
		// An edit that is repeated after it took effect must not overwrite the first result.
		if result.To != r.To {
			r.Work = result.Work
			result = r
		}
		to := r.Bucket
		if r.From == r.To && sameGoal(b.Goal, goal) && b.Auto == to.Auto {
			return nil, nil
		}
		if to.Auto && r.From != r.To {
			to.Basis.Since, to.LastChange = p.Now().Unix(), cluster.PlanChange{}
		}
		return withBucket(m, to)
	})
	return result, err
}

// withBucket returns the map after m in which a bucket is as given, and migrates to that plan.
func withBucket(m *cluster.Map, to cluster.Bucket) (*cluster.Map, error) {
	r := Replan{From: m.Bucket(to.ID).Plan, To: to.Plan}
	if m.Moving() && r.From != r.To {
		return nil, errBusy
	}
	next := m.Next()
	if r.changesQuorums() {
		next = m.BeginChange()
	}
	b := next.Bucket(to.ID)
	*b = to
	b.Plan = r.From
	return next, givePlan(next, b, r.To)
}

// givePlan changes the plan of b, a bucket of next. If the quorums differ, next must begin a change.
func givePlan(next *cluster.Map, b *cluster.Bucket, pl plan.Plan) error {
	if b.Plan == pl {
		return nil
	}
	if (Replan{From: b.Plan, To: pl}).changesSeats() {
		next.BeginMigration(b)
	}
	b.Plan = pl
	migrated := *b // only the new plan is in question
	migrated.Migrating = false
	return checkOutlastsRefills(next, &migrated, []cluster.Bucket{*b})
}

// sameGoal compares Reads, which is a pointer, by its value.
func sameGoal(a, b plan.Goal) bool {
	same := a.ReadShare() == b.ReadShare()
	a.Reads, b.Reads = nil, nil
	return same && a == b
}
