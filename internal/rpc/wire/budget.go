package wire

import (
	"context"

	"golang.org/x/sync/semaphore"

	"github.com/strew/strew/internal/base/errkind"
)

// budgetBytes is the size of each memory budget, which has room for one frame of the
// largest size. Beyond it callers wait, which slows them down.
const budgetBytes = 24 << 20

// budgets bound the large frames that a node has in memory at once. Requests and replies
// each have their own, so that stalled uploads cannot hold up reads.
type budgets struct{ requests, replies *semaphore.Weighted }

func newBudgets() budgets {
	return budgets{requests: semaphore.NewWeighted(budgetBytes), replies: semaphore.NewWeighted(budgetBytes)}
}

// A reservation is what one frame holds of a budget.
type reservation struct {
	budget *semaphore.Weighted // nil for a request within a bundle, which may hold nothing
	bytes  int64
}

// acquire waits for n bytes. It takes nothing for a small frame.
func (r *reservation) acquire(ctx context.Context, n int64) error {
	if n <= smallFrameBytes {
		return nil
	}
	if r.bytes > 0 {
		return nil // to wait for more while holding some could deadlock
	}
	if r.budget == nil {
		return errTooLargeForBundle
	}
	n = min(n, budgetBytes)
	if err := r.budget.Acquire(ctx, n); err != nil {
		return errkind.Unavailable.Wrap(err)
	}
	r.bytes = n
	return nil
}

// tryMoveTo exchanges the reservation for n bytes of another budget, if that has room.
func (r *reservation) tryMoveTo(budget *semaphore.Weighted, n int64) bool {
	if !budget.TryAcquire(n) {
		return false
	}
	r.release()
	*r = reservation{budget: budget, bytes: n}
	return true
}

func (r *reservation) release() {
	if r.bytes > 0 {
		r.budget.Release(r.bytes)
	}
}

// Reserve waits until a reply may take n bytes. Small amounts never wait, so large
// transfers cannot delay records.
func (c *Caller) Reserve(ctx context.Context, n int64) error { return c.reply.acquire(ctx, n) }
