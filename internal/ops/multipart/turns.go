package multipart

import (
	"context"
	"sync"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/format"
)

// turns is a lock for each name. It only spares retries: the register is what
// orders the writes.
type turns struct {
	mu     sync.Mutex
	queues map[format.Key]*queue // of the names that someone holds or waits for
}

type queue struct {
	wait.Mutex
	users int
}

// take waits for a name's turn, and returns the function that ends it.
func (t *turns) take(ctx context.Context, key format.Key) (done func(), err error) {
	t.mu.Lock()
	q := t.queues[key]
	if q == nil {
		if t.queues == nil {
			t.queues = map[format.Key]*queue{}
		}
		q = &queue{Mutex: wait.NewMutex()}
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
	if err := q.LockContext(ctx); err != nil {
		leave()
		return nil, err
	}
	return func() {
		q.Unlock()
		leave()
	}, nil
}
