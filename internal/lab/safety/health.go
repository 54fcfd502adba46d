package safety

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/heal"
)

// uncheckedBucket is where a misbehaving client writes what it likes, so nothing is promised of its objects.
const uncheckedBucket cluster.BucketName = "extreme"

// checkedBuckets returns the buckets of a map that the promises cover.
func checkedBuckets(m *cluster.Map) []cluster.Bucket {
	return slices.DeleteFunc(slices.Clone(m.Buckets), func(b cluster.Bucket) bool { return b.Name == uncheckedBucket })
}

// awaitHealth returns when the nodes are ready and every object has been seen
// healthy: all at once, or, as suits a cluster under load, each at some time.
func (r *run) awaitHealth(ctx context.Context, atOnce bool) error {
	var pending map[format.Key]string
	lacking := errors.New("there was no time to look")
	for pause := 300 * time.Millisecond; ; pause = min(pause*5/4, 2*time.Second) {
		unhealthy, err := r.findUnhealthy(ctx)
		if err == nil {
			if pending != nil && !atOnce {
				maps.DeleteFunc(unhealthy, func(key format.Key, _ string) bool { return pending[key] == "" })
			}
			if pending = unhealthy; len(pending) == 0 {
				return nil
			}
			err = fmt.Errorf("%d objects are not healthy, such as %s", len(pending), slices.Min(slices.Collect(maps.Values(pending))))
		}
		if ctx.Err() == nil {
			lacking = err
		}
		if wait.Sleep(ctx, pause) != nil {
			return lacking
		}
	}
}

// findUnhealthy has every seat and replica reread, and says what each object lacks.
// It repairs nothing.
func (r *run) findUnhealthy(ctx context.Context) (map[format.Key]string, error) {
	if err := rig.Ready(ctx, r.watcher); err != nil {
		return nil, err
	}
	unhealthy := map[format.Key]string{}
	for _, b := range checkedBuckets(r.watcher.Map()) {
		err := r.checkBucket(ctx, b, unhealthy)
		if removed := r.watcher.Map().Bucket(b.ID) == nil; err != nil && !removed {
			return nil, err
		}
	}
	return unhealthy, nil
}

// checkBucket adds a bucket's objects that lack something to unhealthy.
func (r *run) checkBucket(ctx context.Context, b cluster.Bucket, unhealthy map[format.Key]string) error {
	for f, err := range heal.Check(ctx, r.watcher, b.ID, "") {
		if err != nil {
			return err
		}
		if f.Healthy() {
			continue
		}
		unhealthy[f.Key] = fmt.Sprintf("%q in %s: %s", f.Key.Name, b.Name, describeDamage(f))
	}
	return nil
}

func describeDamage(f *heal.Finding) string {
	if f.Err != nil {
		return f.Err.Error()
	}
	var seats []string
	for _, s := range f.Seats {
		seats = append(seats, fmt.Sprintf("%d on %s", s.Seat, s.Holder()))
	}
	return fmt.Sprintf("seats not whole %v; replicas silent %v, behind %v, damaged %v", seats, f.Silent, f.Behind, f.Corrupt)
}

// settle reports whether the cluster gets healthy, now that it is left alone.
func (r *run) settle(ctx context.Context) bool {
	err := r.awaitHealth(ctx, true)
	if err != nil {
		r.problem("the cluster has not healed: %v", err)
	}
	return err == nil
}
