package node

import (
	"context"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/strew/strew/internal/model/format"
)

// repairBudgetBytes bounds the pieces that a node has fetched for its repairs at once.
const repairBudgetBytes = 32 << 20

// repairLocks keeps seat repairs within their memory, and two repairs of one name from
// fetching the same chunks. The zero value is ready for lock.
type repairLocks struct {
	mu       sync.Mutex
	underWay map[format.Key]chan struct{} // each is closed when its repair ends
	budget   *semaphore.Weighted          // of repairBudgetBytes; made by the first lock
}

// lock waits until no other repair of the name is under way. Each name has a lock of its
// own, or a client could hold up the repairs of other buckets.
func (l *repairLocks) lock(ctx context.Context, key format.Key) (unlock func(), err error) {
	for {
		released, ok := l.tryLock(key)
		if ok {
			return func() { l.unlock(key) }, nil
		}
		select {
		case <-released:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

// tryLock takes the name's lock, or returns a channel that closes when it is released.
func (l *repairLocks) tryLock(key format.Key) (released <-chan struct{}, ok bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.underWay == nil {
		l.underWay = map[format.Key]chan struct{}{}
		l.budget = semaphore.NewWeighted(repairBudgetBytes)
	}
	if ended, taken := l.underWay[key]; taken {
		return ended, false
	}
	l.underWay[key] = make(chan struct{})
	return nil, true
}

func (l *repairLocks) unlock(key format.Key) {
	l.mu.Lock()
	defer l.mu.Unlock()
	close(l.underWay[key])
	delete(l.underWay, key)
}
