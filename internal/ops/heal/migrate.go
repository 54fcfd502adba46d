package heal

import (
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

// A Migration makes a bucket's objects follow its plan. It lists the bucket, and for
// each object under another plan:
//
//  1. It waits until the nodes have room for the new seats (migrate_pace.go).
//  2. If the pieces can stay, it deals the secret afresh, and has the added holders
//     build theirs. Otherwise it stores the object again.
//  3. It leaves the old seats for the stewards to collect.
//
// Invariants: an object changes plans in one write of its record, which is refused if
// the object has changed meanwhile. That record says which plan it has, so there is no
// other state to keep across interruptions.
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

// needsMigration reports whether a version, which may be nil, has yet to follow pl. One
// of another scheme never can. Only a faulty client writes such, as a bucket keeps its scheme.
func needsMigration(v *format.Version, pl plan.Plan) bool {
	return v != nil && v.Scheme == pl.Scheme && v.Plan(pl) != pl
}

// migrationBytes returns about how much must be written to make v follow pl.
func migrationBytes(v *format.Version, pl plan.Plan) int64 {
	if pl.Scheme == plan.Share {
		return int64(pl.Overhead()) * (v.Size + repair.DigestBytes)
	}
	pieces := pl.N
	if keepsPieces(v, pl) {
		pieces -= len(v.Holders)
	}
	pieceBytes := (v.Size + int64(pl.M) - 1) / int64(pl.M)
	return int64(pieces) * pieceBytes
}

// Estimate counts the objects that do not follow pl, and the bytes that it would take.
func Estimate(ctx context.Context, p *peers.Peers, b *cluster.Bucket, pl plan.Plan) (work MigrationProgress, err error) {
	for listed, err := range records.List(ctx, p, b.ID, "", "", 0) {
		if err != nil {
			return work, err
		}
		switch v := listed.Record.Current; {
		case v == nil:
		case needsMigration(v, pl):
			work.Objects++
			work.Bytes += migrationBytes(v, pl)
		case pl.Scheme == plan.Replicate && pl.Replicas > b.Plan.Replicas:
			work.Objects++
			work.Bytes += v.Size * int64(pl.Replicas-b.Plan.Replicas)
		}
	}
	return work, nil
}

// Run goes over the bucket until no object is left under another plan. One that
// cannot be migrated stays as it is and does not stop the rest. It waits for room
// while the nodes may still be freeing some, and then ends with an error.
func (m Migration) Run(ctx context.Context, p *peers.Peers) (MigrationProgress, error) {
	run := &migrationRun{Migration: m, p: p, pacer: newPacer(p, m.Bucket.Plan), failed: map[format.Name]bool{}}
	run.pacer.onWait = run.reportWaiting
	for {
		left, err := Estimate(ctx, p, m.Bucket, m.Bucket.Plan)
		switch {
		case err != nil:
			return run.progress, err
		case left.Objects == 0:
			return run.progress, nil
		case left.Objects <= run.progress.Failed: // only those that failed are left
			return run.progress, fmt.Errorf("the old plan is still that of %d of the objects; run strew bucket set again once this is mended: %w", left.Objects, run.lastFailure)
		}
		run.progress.Objects = run.progress.ObjectsDone + left.Objects
		run.progress.Bytes = run.progress.BytesDone + left.Bytes
		if err := run.pass(ctx); err != nil {
			return run.progress, err
		}
	}
}

// A migrationRun is one call of [Migration.Run].
type migrationRun struct {
	Migration
	p     *peers.Peers
	pacer *pacer

	mu          sync.Mutex // guards the fields below while objects migrate in parallel
	progress    MigrationProgress
	failed      map[format.Name]bool // later passes skip these
	lastFailure error
}

// Each object that is being migrated takes its size out of a budget of memory.
const (
	migrationMemory = 64 << 20
	// minObjectMemory keeps small objects to maxParallel at a time.
	minObjectMemory = migrationMemory / maxParallel
	// maxObjectMemory is the memory of a large object, which passes through a few segments at a time.
	maxObjectMemory = 32 << 20
)

// pass goes over the bucket once. After it has waited in vain for room for one object,
// it waits no more and goes on with those that fit. If any does, there is no error, as
// its old seats may make room for the others in the next pass.
func (r *migrationRun) pass(ctx context.Context) error {
	pl := r.Bucket.Plan
	memory := semaphore.NewWeighted(migrationMemory)
	var working sync.WaitGroup
	defer working.Wait()
	var noRoom error // of the first object that did not fit
	admittedAfterNoRoom := false
	for listed, err := range records.List(ctx, r.p, r.Bucket.ID, "", "", 0) {
		if err != nil {
			return err
		}
		if now := r.p.Map().Bucket(r.Bucket.ID); now != nil && now.Plan != pl {
			return ErrReplanned
		}
		v := listed.Record.Current
		if r.hasFailed(listed.Name) || !needsMigration(v, pl) {
			continue
		}

		objectMemory := min(max(v.Size, minObjectMemory), maxObjectMemory)
		if err := memory.Acquire(ctx, objectMemory); err != nil {
			return context.Cause(ctx)
		}
		mayWait := noRoom == nil
		to, written, err := r.pacer.admit(ctx, v, mayWait)
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if err != nil {
			memory.Release(objectMemory)
			if noRoom == nil {
				noRoom = fmt.Errorf("%q still follows the old plan, as %w; then run strew bucket set %s again", listed.Name, err, r.Bucket.Name)
			}
			continue
		}
		admittedAfterNoRoom = noRoom != nil

		working.Go(func() {
			defer memory.Release(objectMemory)
			err := migrateObject(ctx, r.p, format.Key{Bucket: r.Bucket.ID, Name: listed.Name}, listed.Snapshot, pl, to)
			written()
			changedMeanwhile := errors.Is(err, errkind.Condition) // the next pass sees it anew
			if ctx.Err() == nil && !changedMeanwhile {
				r.noteResult(listed.Name, migrationBytes(v, pl), err)
			}
		})
	}
	if admittedAfterNoRoom {
		return nil
	}
	return noRoom
}

func (r *migrationRun) hasFailed(name format.Name) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.failed[name]
}

func (r *migrationRun) reportWaiting(why string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.Waiting != nil {
		r.Waiting(why)
	}
}

func (r *migrationRun) noteResult(name format.Name, bytes int64, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err == nil {
		r.progress.ObjectsDone++
		r.progress.BytesDone += bytes
	} else {
		r.failed[name] = true
		r.lastFailure = fmt.Errorf("%q: %w", name, err)
		r.progress.Failed++
		if r.Failed != nil {
			r.Failed(name, err)
		}
	}
	if r.Progress != nil {
		r.Progress(r.progress)
	}
}

// migrateObject makes the current version in s follow pl.
func migrateObject(ctx context.Context, p *peers.Peers, key format.Key, s records.Snapshot, pl plan.Plan, to oldDestination) error {
	old := s.Record.Current
	if len(to.holders) < pl.N {
		return ErrReplanned
	}
	if !keepsPieces(old, pl) {
		_, err := objects.RecodeOn(ctx, p, to.among, key, s, old, pl)
		return err
	}
	v, err := objects.Redeal(ctx, p, key, old, pl, to.holders)
	if err != nil {
		return err
	}
	if len(v.Parts) == 0 {
		return nil // there are no pieces to build
	}
	for seat := len(old.Holders); seat < pl.N; seat++ {
		// The object follows the plan now; a piece that fails here is the stewards' to rebuild.
		_, _ = RepairSeat(ctx, p, key, v, seat, to.holders[seat], nil)
	}
	return nil
}
