package safety

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/safety/history"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/plan"
)

// The temporary bucket is made and removed again and again, and its names have one
// history throughout. A removal counts as a listing that found nothing. So the checker
// finds a bucket that was removed with an object in it, or that begins with one.

// maxRemovals keeps that history short enough to check, however long the run.
const maxRemovals = 12

// temporaryNames are all that the temporary bucket has.
var temporaryNames = namesOf(0)

// prepareTemporary returns the task that makes and removes the temporary bucket.
func (r *run) prepareTemporary() task {
	// These plans fit any roster that the run may come to have.
	rng := stream(r.Seed, temporaryStream, 0)
	goals := make([]plan.Goal, 2)
	for i := range goals {
		var pl plan.Plan
		goals[i], pl = drawGoal(rng, oneOf(rng, schemes), min(r.founded, minNodes))
		r.notePlan(pl)
	}
	// Values that suit the scheme share suit any.
	r.temporary = &bucket{name: "temporary", plan: plan.Plan{Scheme: plan.Share}, temporary: true}
	return func(ctx context.Context) error {
		r.injectBuckets(ctx, goals)
		return nil
	}
}

func (r *run) injectBuckets(ctx context.Context, goals []plan.Goal) {
	owner, rival := r.newUser(r.Clients+bucketOwner), r.newUser(r.Clients+bucketRival)
	owner.in, rival.in = r.temporary, r.temporary
	owner.ownsBucket = true
	if !owner.connect(ctx, adminParty) {
		return
	}
	defer owner.disconnect()
	if !rival.connect(ctx, userParty(0)) {
		return
	}
	defer rival.disconnect()

	r.temporaryInUse.Store(true)
	defer r.temporaryInUse.Store(false)
	for step := range maxRemovals {
		rng := stream(r.Seed, temporaryStream, step+1)
		owner.rng = rng
		if !r.sleepToBurst(rng, upTo(rng, time.Second)) {
			return
		}
		if !r.admit(FaultID(fmt.Sprint("b", step)), rig.Buckets) {
			continue
		}
		owner.makeBucket(ctx, oneOf(rng, goals))
		if !r.sleepToBurst(rng, upTo(rng, time.Second)) || r.writing.Acquire(r.active, 1) != nil {
			return
		}
		owner.emptyAndRemoveBucket(ctx, rival)
		r.writing.Release(1)
	}
}

// makeBucket may find the bucket still there, or the cluster too busy.
func (u *user) makeBucket(ctx context.Context, goal plan.Goal) {
	ctx, cancel := context.WithTimeout(ctx, operationTime)
	defer cancel()
	if made, err := u.client.CreateBucket(ctx, string(u.in.name), goal); err == nil {
		u.begin(rig.Buckets, "made: "+Describe(made.Plan))()
		u.list(ctx, "", temporaryNames)
	}
}

// emptyAndRemoveBucket now and then leaves the objects, and mostly has the rival store
// one at some point of the removal.
func (u *user) emptyAndRemoveBucket(ctx context.Context, rival *user) {
	ctx, cancel := context.WithTimeout(ctx, operationTime)
	defer cancel()
	found := u.list(ctx, "", temporaryNames)
	for _, name := range temporaryNames {
		if found.Listed[u.in.qualify(name)] != history.Absent && !oneIn(u.rng, 8) {
			u.remove(ctx, name, nil)
		}
	}

	var racing sync.WaitGroup
	defer racing.Wait()
	if !oneIn(u.rng, 4) {
		const removalTime = 30 * time.Millisecond // about, until the bucket is closed
		delay, name := upTo(u.rng, removalTime), oneOf(u.rng, temporaryNames)
		racing.Go(func() {
			if wait.Sleep(ctx, delay) == nil {
				rival.store(ctx, name, nil)
			}
		})
	}
	u.removeBucket(ctx)
}

func (u *user) removeBucket(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, drawTimeout(u.rng))
	defer cancel()
	defer u.begin(rig.Buckets, "removal")()
	u.recordEmpty(ctx, func() error {
		err := u.client.RemoveBucket(ctx, string(u.in.name))
		if errors.Is(err, client.ErrCondition) || errors.Is(err, client.ErrUncertain) {
			return asFailed(err)
		}
		return err
	})
}

// recordEmpty records a call whose success means that the temporary bucket has no object.
func (u *user) recordEmpty(ctx context.Context, call func() error) {
	u.record(ctx, history.Operation{Kind: history.List}, func(op *history.Operation) error {
		if err := call(); err != nil {
			return err
		}
		op.Listed = map[string]history.Value{}
		for _, name := range u.in.qualifyAll(temporaryNames) {
			op.Listed[name] = history.Absent
		}
		return nil
	})
}

// saysNothing reports whether a result in the temporary bucket is no evidence of what its
// names are. Either there was no bucket, or the user may have been answered for an earlier
// bucket of that name, which was empty, by nodes that have yet to hear of its removal.
// The bucket's owner cannot have been, nor anyone once the cluster has healed.
func (u *user) saysNothing(op *history.Operation, err error) bool {
	if !u.in.temporary {
		return false
	}
	noObject := errors.Is(err, objects.ErrNoObject)
	noBucket := errors.Is(err, client.ErrNotFound) && !noObject
	fitsEmptyBucket := noObject || errors.Is(err, client.ErrCondition) || err == nil && op.Kind == history.List
	return noBucket || fitsEmptyBucket && !u.ownsBucket && !u.final
}

// readBackTemporary returns the names that cannot be read.
func (r *run) readBackTemporary(ctx context.Context) (unreadable []string) {
	if r.temporary == nil {
		return nil
	}
	r.watcher.Refresh(ctx, r.watcher.Map())
	if r.watcher.Map().BucketNamed(r.temporary.name) != nil {
		return r.readBucket(ctx, r.temporary, temporaryNames)
	}
	u := r.newUser(r.Clients + 1)
	u.in, u.final = r.temporary, true
	u.recordEmpty(ctx, func() error { return nil })
	return nil
}
