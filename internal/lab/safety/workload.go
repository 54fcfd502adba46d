package safety

import (
	"context"

	"github.com/strew/strew/internal/model/cluster"
)

// workload is what the clients work on.
type workload struct {
	bucket cluster.Bucket // as it was at the start
	values *values
}

// prepareWorkload runs before the first fault, and returns the clients' tasks.
func (r *run) prepareWorkload(context.Context) ([]task, error) {
	r.bucket = *r.watcher.Map().BucketNamed(cluster.DefaultBucket)
	r.values = newValues(r.Seed, r.bucket.Plan)
	r.notePlan(r.bucket.Plan)
	var tasks []task
	for i := range r.Clients + 1 {
		tasks = append(tasks, func(ctx context.Context) error {
			r.newUser(i).work(ctx)
			return nil
		})
	}
	return tasks, nil
}
