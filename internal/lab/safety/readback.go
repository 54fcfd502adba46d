package safety

import (
	"context"
	"slices"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/lab/safety/history"
)

// readBack lists the bucket and gets every name, and returns those that cannot be read.
func (r *run) readBack(ctx context.Context) (unreadable []string) {
	var names []string
	for generation := range r.values.generation() + 1 {
		names = append(names, namesOf(generation)...)
	}
	ctx, cancel := context.WithTimeout(ctx, r.Settle+time.Duration(len(names))*time.Second)
	defer cancel()
	u := r.newUser(r.Clients + 1)
	c, err := r.cluster.Client(ctx, userParty(u.index))
	if err != nil {
		r.problem("no client can connect: %v", err)
		return r.acknowledged(names)
	}
	defer c.Close() //nolint:errcheck // it never fails
	u.bucket, u.final = c.Bucket(client.DefaultBucket), true

	// A few tries keep a busy machine from passing for a loss.
	persist := func(read func() history.Operation) (op history.Operation) {
		for range 3 {
			if op = read(); op.Outcome.Answered() {
				return op
			}
		}
		r.problem("the last %s of %q failed: %s", op.Kind, op.Name, op.Error)
		return op
	}
	persist(func() history.Operation { return u.list(ctx, "", names) })
	for _, name := range names {
		if !persist(func() history.Operation { return u.get(ctx, name) }).Outcome.Answered() {
			unreadable = append(unreadable, name)
		}
	}
	return r.acknowledged(unreadable)
}

// acknowledged returns those of the names under which a store was acknowledged.
func (r *run) acknowledged(names []string) []string {
	stored := map[string]bool{}
	for _, op := range r.recorder.Operations() {
		stored[op.Name] = stored[op.Name] || op.Kind == history.Store && op.Outcome == history.Done
	}
	return slices.DeleteFunc(names, func(name string) bool { return !stored[name] })
}
