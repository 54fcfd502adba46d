package safety

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"

	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/plan"
)

// The workload's streams of random numbers.
const (
	featureStream = iota + 200
	bucketStream
	temporaryStream
	revocationStream
	extremeStream
	reshareStream
	refreshStream
)

// The indexes of further users, counted from that of the one that sleeps. The next
// after that one does the read-back.
const (
	bucketOwner = iota + 2
	bucketRival
	guestUser
	firstUploader
)

// features are the parts of the product that a seed uses. Each has only some, and so stays cheap.
type features struct {
	bundles         bool
	extraBuckets    int
	uploads         bool
	temporaryBucket bool
	revocations     bool
	extremes        bool
	reshares        bool
	refresh         bool
	autoBucket      bool
}

func drawFeatures(seed uint64) features {
	rng := stream(seed, featureStream, 0)
	return features{
		bundles:         !oneIn(rng, 4),
		extraBuckets:    oneOf(rng, []int{0, 0, 0, 0, 1, 2}),
		uploads:         oneIn(rng, 2),
		temporaryBucket: oneIn(rng, 5),
		revocations:     oneIn(rng, 5),
		extremes:        oneIn(rng, 6),
		reshares:        !oneIn(rng, 3),
		refresh:         oneIn(rng, 8),
		autoBucket:      oneIn(rng, 8),
	}
}

// workload is what the clients work on.
type workload struct {
	features features
	bucket   cluster.Bucket // the default one, as it was at the start
	buckets  []*bucket      // that last for the whole run, the default one first
	values   *values
	uploads  uploads

	temporary      *bucket // nil if the run has none
	temporaryInUse atomic.Bool
	extreme        *cluster.Bucket // that of the extreme client, as it was at the start, or nil

	// These belong to the task that revokes, until it has ended.
	revokedGuests []pki.Identity
	rivalAdmins   [][2]pki.Identity // that tried to revoke each other
}

// A bucket is one whose objects are in the history. All use the same names.
type bucket struct {
	name      cluster.BucketName
	plan      plan.Plan // its first, which the sizes of its values suit
	temporary bool      // it is made and removed during the run
	auto      bool      // the nodes choose its plans
}

// qualify returns what the history calls a name in this bucket.
func (b *bucket) qualify(name string) string {
	if b.name == cluster.DefaultBucket {
		return name
	}
	return string(b.name) + ":" + name
}

func (b *bucket) qualifyAll(names []string) (qualified []string) {
	for _, name := range names {
		qualified = append(qualified, b.qualify(name))
	}
	return qualified
}

// drawBucket favours the default bucket, so that its names stay contended.
func (w *workload) drawBucket(rng *rand.Rand) *bucket {
	if oneIn(rng, 3) {
		return w.buckets[0]
	}
	return oneOf(rng, w.buckets)
}

// prepareWorkload runs before the first fault, and returns the clients' tasks.
func (r *run) prepareWorkload(ctx context.Context) ([]task, error) {
	r.features = drawFeatures(r.Seed)
	r.bucket = *r.watcher.Map().BucketNamed(cluster.DefaultBucket)
	r.buckets = []*bucket{{name: r.bucket.Name, plan: r.bucket.Plan}}
	r.values = &values{seed: r.Seed}
	r.notePlan(r.bucket.Plan)
	if slices.Contains(r.Faults, rig.Buckets) {
		if err := r.createExtraBuckets(ctx); err != nil {
			return nil, err
		}
	}
	if slices.Contains(r.Faults, rig.Buckets) && slices.Contains(r.Faults, rig.Replan) && r.features.autoBucket {
		if err := r.createAutoBucket(ctx); err != nil {
			return nil, err
		}
	}
	var tasks []task
	for i := range r.Clients + 1 {
		tasks = append(tasks, func(ctx context.Context) error {
			r.newUser(i).work(ctx)
			return nil
		})
	}
	if r.features.uploads && len(r.takingUploads()) > 0 {
		for i := range uploaders {
			tasks = append(tasks, func(ctx context.Context) error {
				r.uploadInParts(ctx, userParty(i%r.Clients), r.newUser(r.Clients+firstUploader+i))
				return nil
			})
		}
	}
	if r.has(rig.Buckets, r.features.temporaryBucket) {
		tasks = append(tasks, r.prepareTemporary())
	}
	if r.has(rig.Revoke, r.features.revocations) {
		tasks = append(tasks, r.injectRevocations)
	}
	if r.has(rig.Reshare, r.features.reshares) && len(r.withSeats()) > 0 {
		tasks = append(tasks, r.reshareObjects)
	}
	if slices.Contains(r.Faults, rig.Reshare) && r.features.refresh && len(r.withSeats()) > 0 {
		if err := r.scheduleRefresh(ctx); err != nil {
			return nil, err
		}
	}
	if r.has(rig.Extreme, r.features.extremes) {
		extreme, err := r.prepareExtreme(ctx)
		if err != nil {
			return nil, err
		}
		tasks = append(tasks, extreme)
	}
	return tasks, rig.AwaitReady(ctx, r.cluster)
}

// has reports whether the run has a fault that only some seeds draw. It always has
// one that is among the few that were asked for.
func (r *run) has(f rig.Fault, drawn bool) bool {
	const few = 4
	return slices.Contains(r.Faults, f) && (drawn || len(r.Faults) <= few)
}

var schemes = []plan.Scheme{plan.Disperse, plan.Share, plan.Replicate}

// createExtraBuckets gives each a scheme that no earlier bucket has.
func (r *run) createExtraBuckets(ctx context.Context) error {
	rng := stream(r.Seed, bucketStream, 0)
	for i := range r.features.extraBuckets {
		unused := slices.DeleteFunc(slices.Clone(schemes), func(s plan.Scheme) bool {
			return slices.ContainsFunc(r.buckets, func(b *bucket) bool { return b.plan.Scheme == s })
		})
		goal, _ := drawGoal(rng, oneOf(rng, unused), r.founded)
		b, err := admin.CreateBucket(ctx, r.watcher, cluster.BucketName(fmt.Sprint("bucket", i+2)), goal)
		if err != nil {
			return err
		}
		r.notePlan(b.Plan)
		r.buckets = append(r.buckets, &bucket{name: b.Name, plan: b.Plan})
	}
	return nil
}
