package heal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/repair"
)

// ErrReplanned ends a migration whose bucket was given yet another plan.
var ErrReplanned = errkind.Condition.Errorf("the bucket's plan was changed again meanwhile; run strew bucket set once more")

// A Migration makes a bucket's objects follow its plan. Each object's record says
// which plan it has, so there is no other state to keep across interruptions.
type Migration struct {
	Bucket *cluster.Bucket

	// These are optional, and are called by one goroutine at a time.
	Progress func(MigrationProgress)
	Failed   func(format.Name, error)
	Waiting  func(why string) // whenever it begins to wait for room
}

// MigrationProgress counts what there is to migrate, and what has been.
type MigrationProgress struct {
	Objects, ObjectsDone int
	Bytes, BytesDone     int64 // to be written to holders
	Failed               int
}

// extends reports whether a version's pieces can stay as they are under pl. They
// can if only n grows: a parity piece does not depend on how many others there
// are (Sun and Shieh, Theorem 3.1).
func extends(v *format.Version, pl plan.Plan) bool { return v.M == pl.M && len(v.Holders) <= pl.N }

// migrates reports whether a version, which may be nil, has yet to follow pl. One of
// another scheme never can; a bucket keeps its own, so only a faulty client writes such.
func migrates(v *format.Version, pl plan.Plan) bool {
	return v != nil && v.Scheme == pl.Scheme && v.Plan(pl) != pl
}

// migrationBytes returns about what it takes to make v follow pl.
func migrationBytes(v *format.Version, pl plan.Plan) int64 {
	if pl.Scheme == plan.Share {
		return int64(pl.Overhead()) * (v.Size + repair.DigestBytes)
	}
	pieces := pl.N
	if extends(v, pl) {
		pieces -= len(v.Holders)
	}
	return int64(pieces) * ((v.Size + int64(pl.M) - 1) / int64(pl.M))
}

// Estimate counts the objects that do not follow pl, and the bytes that it would take.
func Estimate(ctx context.Context, p *peers.Peers, b *cluster.Bucket, pl plan.Plan) (work MigrationProgress, err error) {
	for listed, err := range records.List(ctx, p, b.ID, "", "", 0) {
		if err != nil {
			return work, err
		}
		switch v := listed.Record.Current; {
		case v == nil:
		case migrates(v, pl):
			work.Objects, work.Bytes = work.Objects+1, work.Bytes+migrationBytes(v, pl)
		case pl.Scheme == plan.Replicate && pl.Replicas > b.Plan.Replicas:
			work.Objects, work.Bytes = work.Objects+1, work.Bytes+v.Size*int64(pl.Replicas-b.Plan.Replicas)
		}
	}
	return work, nil
}

// Run goes over the bucket until no object is left under another plan. One that
// cannot be migrated stays as it is and does not stop the rest. It waits for room
// while the nodes may still be freeing some, and then ends with an error.
func (m Migration) Run(ctx context.Context, p *peers.Peers) (MigrationProgress, error) {
	run := &migrationRun{Migration: m, p: p, pace: newPacer(p, m.Bucket.Plan), failed: map[format.Name]bool{}}
	run.pace.waiting = run.tellWaiting
	for {
		left, err := Estimate(ctx, p, m.Bucket, m.Bucket.Plan)
		if err != nil || left.Objects <= run.progress.Failed {
			if err == nil && left.Objects > 0 {
				err = fmt.Errorf("the old plan is still that of %d of the objects; run strew bucket set again once this is mended: %w", left.Objects, run.failure)
			}
			return run.progress, err
		}
		run.progress.Objects = run.progress.ObjectsDone + left.Objects
		run.progress.Bytes = run.progress.BytesDone + left.Bytes
		if err := run.pass(ctx); err != nil {
			return run.progress, err
		}
	}
}

type migrationRun struct {
	Migration
	p    *peers.Peers
	pace *pacer

	mu       sync.Mutex
	progress MigrationProgress
	failed   map[format.Name]bool
	failure  error
}

// pass waits in vain for room only once. It then goes on with the objects that
// fit, as their old seats may make room for the others in the next pass.
func (r *migrationRun) pass(ctx context.Context) error {
	// An object in hand takes memory by its size, up to a few parcels.
	const budget, largest = 64 << 20, 32 << 20
	memory, pl := semaphore.NewWeighted(budget), r.Bucket.Plan
	var working sync.WaitGroup
	defer working.Wait()
	var noRoom error
	admittedSince := false
	for listed, err := range records.List(ctx, r.p, r.Bucket.ID, "", "", 0) {
		if err != nil {
			return err
		}
		if now := r.p.Map().Bucket(r.Bucket.ID); now != nil && now.Plan != pl {
			return ErrReplanned
		}
		r.mu.Lock()
		v, skip := listed.Record.Current, r.failed[listed.Name]
		r.mu.Unlock()
		if skip || !migrates(v, pl) {
			continue
		}
		weight := min(max(v.Size, budget/maxParallel), largest)
		if err := memory.Acquire(ctx, weight); err != nil {
			return context.Cause(ctx)
		}
		to, done, err := r.pace.admit(ctx, v, noRoom == nil)
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if err != nil {
			memory.Release(weight)
			noRoom = cmp.Or(noRoom, fmt.Errorf("%q still follows the old plan, as %w; then run strew bucket set %s again", listed.Name, err, r.Bucket.Name))
			continue
		}
		admittedSince = noRoom != nil
		working.Go(func() {
			defer memory.Release(weight)
			err := migrate(ctx, r.p, format.Key{Bucket: r.Bucket.ID, Name: listed.Name}, listed.Snapshot, pl, to)
			done()
			if ctx.Err() == nil && !errors.Is(err, errkind.Condition) { // the next pass sees one that changed
				r.note(listed.Name, migrationBytes(v, pl), err)
			}
		})
	}
	if admittedSince {
		return nil
	}
	return noRoom
}

func (r *migrationRun) tellWaiting(why string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.Waiting != nil {
		r.Waiting(why)
	}
}

func (r *migrationRun) note(name format.Name, bytes int64, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err == nil {
		r.progress.ObjectsDone++
		r.progress.BytesDone += bytes
	} else {
		r.failed[name], r.failure = true, fmt.Errorf("%q: %w", name, err)
		if r.progress.Failed++; r.Failed != nil {
			r.Failed(name, err)
		}
	}
	if r.Progress != nil {
		r.Progress(r.progress)
	}
}

func migrate(ctx context.Context, p *peers.Peers, key format.Key, s records.Snapshot, pl plan.Plan, to destination) error {
	old, holders := s.Record.Current, to.holders
	if len(holders) < pl.N {
		return ErrReplanned
	}
	if !extends(old, pl) {
		_, err := objects.RecodeOn(ctx, p, to.among, key, s, old, pl)
		return err
	}
	v, err := objects.Redeal(ctx, p, key, old, pl, holders)
	for seat := len(old.Holders); seat < pl.N && err == nil && len(v.Parts) > 0; seat++ {
		// The object follows the plan now; a piece that fails here is the stewards' to rebuild.
		_, _ = RepairSeat(ctx, p, key, v, seat, holders[seat], nil)
	}
	return err
}
