package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// stallTimeouts is how many idle timeouts a migration may stand at an obstacle before
// [Migrate] gives up on it. It is only a generous bound, above a node's restart. For room it
// counts from when the nodes have freed the old seats.
const stallTimeouts = 12

// Migrate returns when a bucket's records and objects follow its plan. The nodes do the
// work, also if this call is interrupted, or ends with an error because they are stuck.
func Migrate(ctx context.Context, p *peers.Peers, name cluster.BucketName, w Watcher, migration heal.Migration) (heal.MigrationProgress, error) {
	if err := RequireAdmin(p); err != nil {
		return heal.MigrationProgress{}, err
	}
	if err := await(ctx, p, w, func(m *cluster.Map) bool { return m.Previous == nil }); err != nil {
		return heal.MigrationProgress{}, err
	}
	b := p.Map().BucketNamed(name)
	if b == nil {
		return heal.MigrationProgress{}, noBucket(name)
	}
	watch := &migrationWatch{Migration: migration, p: p, bucket: b, progress: migration.Work, counted: map[cluster.NodeName]wire.BucketStatus{}}
	if err := watch.run(ctx); err != nil {
		return watch.progress, err
	}
	return watch.progress, AwaitChange(ctx, p, w)
}

// A migrationWatch is one call of [Migrate].
type migrationWatch struct {
	heal.Migration
	p      *peers.Peers
	bucket *cluster.Bucket // as it was when the call began

	progress       heal.MigrationProgress
	counted        map[cluster.NodeName]wire.BucketStatus // each steward's last report
	waitingForRoom bool
}

// run follows the migration, and then lists the bucket to see that nothing is left. The
// stewards cannot tell from their digests that a client of the first release has stored an
// object under another plan. If there is such a one, run has them look again.
func (w *migrationWatch) run(ctx context.Context) error {
	if w.bucket.Migrating {
		if err := w.count(ctx); err != nil {
			return err
		}
		if err := w.follow(ctx); err != nil {
			return err
		}
	}
	for resumedAt := -1; ; { // the objects that were done by then
		if err := w.count(ctx); err != nil || w.left() == 0 {
			return err
		}
		if err := w.checkSomeSurvive(ctx); err != nil {
			return err
		}
		if w.progress.ObjectsDone == resumedAt {
			return errkind.Unavailable.Errorf("the old plan is still that of %d of the objects, which the nodes take for lost; see strew check --bucket %s", w.left(), w.bucket.Name)
		}
		resumedAt = w.progress.ObjectsDone
		if err := w.resume(ctx); err != nil {
			return err
		}
		if err := w.follow(ctx); err != nil {
			return err
		}
	}
}

func (w *migrationWatch) left() int { return w.progress.Objects - w.progress.ObjectsDone }

// count lists the bucket. What is no longer off the plan counts as done.
func (w *migrationWatch) count(ctx context.Context) error {
	left, err := heal.Estimate(ctx, w.p, w.bucket, w.bucket.Plan)
	if err != nil {
		return err
	}
	now := w.progress
	now.Objects = max(now.Objects, now.ObjectsDone+left.Objects)
	now.Bytes = max(now.Bytes, now.BytesDone+left.Bytes)
	now.ObjectsDone = now.Objects - left.Objects
	now.BytesDone = now.Bytes - left.Bytes
	clear(w.counted)
	w.setProgress(now)
	return nil
}

func (w *migrationWatch) setProgress(now heal.MigrationProgress) {
	changed := now != w.progress
	w.progress = now
	if changed && w.Progress != nil {
		w.Progress(now)
	}
}

// checkSomeSurvive returns an error if all objects that are off the plan are lost.
func (w *migrationWatch) checkSomeSurvive(ctx context.Context) error {
	var lost []*heal.Finding
	for f, err := range heal.OffPlan(ctx, w.p, w.bucket) {
		if err != nil || !f.Lost {
			return err
		}
		lost = append(lost, f)
	}
	var last error
	for _, f := range lost {
		last = w.fail(f.Key.Name, 1, errkind.Damaged.Errorf("%s; store it again from another copy, or remove it", f.Loss()))
	}
	if last == nil {
		return nil
	}
	return fmt.Errorf("the old plan is still that of %d of the objects, which are lost: %w", len(lost), last)
}

// fail reports objects that cannot be migrated, by one of them, and returns its error.
func (w *migrationWatch) fail(name format.Name, count int, err error) error {
	w.progress.Failed += count
	if w.Failed != nil {
		w.Failed(name, err)
	}
	return fmt.Errorf("%q: %w", name, err)
}

// resume has the stewards look at every object again.
func (w *migrationWatch) resume(ctx context.Context) error {
	return changeMap(ctx, w.p, func(m *cluster.Map) (*cluster.Map, error) {
		if migrating, err := w.isMigrating(m); migrating || err != nil {
			return nil, err
		}
		next := m.Next()
		next.BeginMigration(next.Bucket(w.bucket.ID))
		return next, m.CheckReshares()
	})
}

func (w *migrationWatch) isMigrating(m *cluster.Map) (bool, error) {
	switch now := m.Bucket(w.bucket.ID); {
	case now == nil:
		return false, noBucket(w.bucket.Name)
	case now.Plan != w.bucket.Plan:
		return false, heal.ErrReplanned
	case now.Migrating:
		return true, m.CheckReshares()
	}
	return false, nil
}

// follow polls the nodes until the migration has ended, or has stood still for too long.
func (w *migrationWatch) follow(ctx context.Context) error {
	lastProgress := time.Now()
	minPause, maxPause := w.p.Timing.StragglerWait/20, w.p.Timing.StragglerWait/2 // as in await
	for pause := minPause; ; pause = min(2*pause, maxPause) {
		status, err := Nodes(ctx, w.p)
		if err != nil {
			return err
		}
		if migrating, err := w.isMigrating(status.Map); !migrating || err != nil {
			return err
		}
		if w.addConverted(status) {
			lastProgress = time.Now()
		}
		obstacles := slices.DeleteFunc(status.Obstacles(w.bucket.ID), func(o wire.Obstacle) bool { return !o.Cause.IsOffPlan() && o.Cause != wire.Unsurveyed })
		w.noteWaiting(obstacles)

		converting := slices.ContainsFunc(status.Nodes, func(n NodeStatus) bool { return len(n.Report.Claims) > 0 })
		if !converting && time.Since(lastProgress) > w.patience(status) {
			if err := w.whyStalled(ctx, status, obstacles); err != nil {
				return fmt.Errorf("the migration is stuck, and the nodes go on by themselves once this is mended: %w", err)
			}
			lastProgress = time.Now() // the stewards are still surveying
		}
		if err := wait.Sleep(ctx, pause); err != nil {
			return err
		}
	}
}

// addConverted counts what the stewards have done since their last reports, and reports
// whether that is anything.
func (w *migrationWatch) addConverted(status *Status) (some bool) {
	now := w.progress
	for _, n := range status.Nodes {
		report, answered := n.Report.Buckets[w.bucket.ID]
		if !answered {
			continue
		}
		if before, ok := w.counted[n.Name]; ok && report.Converted > before.Converted {
			now.ObjectsDone = min(now.ObjectsDone+int(report.Converted-before.Converted), now.Objects)
			now.BytesDone = min(now.BytesDone+max(report.ConvertedBytes-before.ConvertedBytes, 0), now.Bytes)
			some = true
		}
		w.counted[n.Name] = report
	}
	w.setProgress(now)
	return some
}

func (w *migrationWatch) noteWaiting(obstacles wire.Obstacles) {
	i := slices.IndexFunc(obstacles, func(o wire.Obstacle) bool { return o.Cause == wire.OffPlanNoRoom })
	if i >= 0 && !w.waitingForRoom && w.Waiting != nil {
		w.Waiting("for room, as " + obstacles[i].Text)
	}
	w.waitingForRoom = i >= 0
}

// patience returns how long the migration may stand still.
func (w *migrationWatch) patience(status *Status) time.Duration {
	var freesAfter time.Duration
	if w.waitingForRoom {
		for _, n := range status.Nodes {
			freesAfter = max(freesAfter, n.Report.FreesAfter)
		}
	}
	return freesAfter + stallTimeouts*w.p.Timing.IdleTimeout
}

// whyStalled returns what keeps the migration from ending, or nil if that is only time.
func (w *migrationWatch) whyStalled(ctx context.Context, status *Status, obstacles wire.Obstacles) (first error) {
	for _, o := range obstacles {
		var err error
		switch text := errors.New(o.Text); o.Cause {
		case wire.Unsurveyed:
			err = errkind.Unavailable.Errorf("%s", heal.Explain(w.bucket.Name, o))
		case wire.OffPlanNoRoom:
			err = errkind.CheckFailed.Errorf("%q still follows the old plan, as %w", o.Name, text)
		case wire.OffPlanDamaged:
			err = w.fail(o.Name, int(o.Count), errkind.Damaged.Wrap(text))
		default:
			err = w.fail(o.Name, int(o.Count), errkind.Unavailable.Wrap(text))
		}
		first = cmp.Or(first, err)
	}
	if first != nil {
		return first
	}
	if waits := status.nodeObstacles(); status.Leader() == "" && len(waits) > 0 {
		return errkind.Unavailable.Errorf("%s", strings.Join(waits, "; "))
	}
	return w.count(ctx) // which fails if too few replicas answer
}
