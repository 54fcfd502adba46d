package multipart

import (
	"context"
	"sync"

	"github.com/strew/strew/internal/object"
)

// turns is a lock for each name. It only spares retries: the register is what
// orders the writes.
type turns struct {
	mu     sync.Mutex
	queues map[object.Key]*queue // of the names that someone holds or waits for
}

type queue struct {
	held  chan struct{}
	users int
}

// take waits for a name's turn, and returns the function that ends it.
func (t *turns) take(ctx context.Context, key object.Key) (done func(), err error) {
	t.mu.Lock()
	q := t.queues[key]
	if q == nil {
		if t.queues == nil {
			t.queues = map[object.Key]*queue{}
		}
		q = &queue{held: make(chan struct{}, 1)}
		t.queues[key] = q
	}
	q.users++
	t.mu.Unlock()

	leave := func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if q.users--; q.users == 0 {
			delete(t.queues, key)
		}
	}
	select {
	case q.held <- struct{}{}:
		return func() { <-q.held; leave() }, nil
	case <-ctx.Done():
		leave()
		return nil, context.Cause(ctx)
	}
}
