package safety

import (
	"context"
	"slices"
	"time"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/lab/safety/history"
)

// readBack lists each bucket and gets every name, and returns those that cannot be read.
func (r *run) readBack(ctx context.Context) (unreadable []string) {
	var names []string
	for generation := range r.values.generation() + 1 {
		names = append(names, namesOf(generation)...)
	}
	for _, b := range r.buckets {
		unreadable = append(unreadable, r.readBucket(ctx, b, names)...)
	}
	unreadable = append(unreadable, r.readBackTemporary(ctx)...)
	r.readBackUploads(ctx)
	r.checkRevocations(ctx)
	r.checkBallotsStayedLow(ctx)
	return r.acknowledged(unreadable)
}

// readBucket returns the history's names for those that cannot be read.
func (r *run) readBucket(ctx context.Context, b *bucket, names []string) (unreadable []string) {
	ctx, cancel := context.WithTimeout(ctx, r.Settle+time.Duration(len(names))*time.Second)
	defer cancel()
	u := r.connectFinalUser(ctx)
	if u == nil {
		return b.qualifyAll(names)
	}
	defer u.disconnect()
	u.in = b

	u.persist(ctx, func() history.Operation { return u.list(ctx, "", names) })
	for _, name := range names {
		if !u.persist(ctx, func() history.Operation { return u.get(ctx, name) }) {
			unreadable = append(unreadable, b.qualify(name))
		}
	}
	return unreadable
}

// connectFinalUser returns a user for when all else has ended, or notes a problem and returns nil.
func (r *run) connectFinalUser(ctx context.Context) *user {
	u := r.newUser(r.Clients + 1)
	u.final = true
	var err error
	if u.client, err = r.cluster.Client(ctx, userParty(u.index)); err != nil {
		r.problem("no client can connect: %v", err)
		return nil
	}
	return u
}

// persist reports whether an operation on the healed cluster is answered, as it must be.
//
// A few tries keep a busy machine from passing for a loss. The operation may also be the
// first to meet damage in a node's file, so a pause lets that node open its store again.
func (u *user) persist(ctx context.Context, operate func() history.Operation) bool {
	const tries, pause = 3, 3 * time.Second
	var op history.Operation
	for try := range tries {
		if try > 0 && wait.Sleep(ctx, pause) != nil {
			break
		}
		if op = operate(); op.Outcome.Answered() {
			return true
		}
	}
	u.problem("the last %s of %q failed: %s", op.Kind, op.Name, op.Error)
	return false
}

// acknowledged returns those of the names under which a store was acknowledged.
func (r *run) acknowledged(names []string) []string {
	stored := map[string]bool{}
	for _, op := range r.recorder.Operations() {
		stored[op.Name] = stored[op.Name] || op.Kind == history.Store && op.Outcome == history.Done
	}
	return slices.DeleteFunc(names, func(name string) bool { return !stored[name] })
}
