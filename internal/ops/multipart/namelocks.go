package multipart

import (
	"context"
	"sync"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/format"
)

// nameLocks is a lock for each name. It only spares retries: the register is what
// orders the writes. The zero value is ready for use.
type nameLocks struct {
	mu     sync.Mutex
	byName map[format.Key]*nameLock // only the locks that someone holds or waits for
}

type nameLock struct {
	wait.Mutex
	refs int // how many hold it or wait for it; guarded by nameLocks.mu
}

// lock waits for a name's lock, and returns the function that unlocks it.
func (l *nameLocks) lock(ctx context.Context, key format.Key) (unlock func(), err error) {
	lock := l.retain(key)
	if err := lock.LockContext(ctx); err != nil {
		l.release(key, lock)
		return nil, err
	}
	return func() {
		lock.Unlock()
		l.release(key, lock)
	}, nil
}

// retain returns a name's lock, which stays in the map until the matching release.
func (l *nameLocks) retain(key format.Key) *nameLock {
	l.mu.Lock()
	defer l.mu.Unlock()
	lock := l.byName[key]
	if lock == nil {
		if l.byName == nil {
			l.byName = map[format.Key]*nameLock{}
		}
		lock = &nameLock{Mutex: wait.NewMutex()}
		l.byName[key] = lock
	}
	lock.refs++
	return lock
}

func (l *nameLocks) release(key format.Key, lock *nameLock) {
	l.mu.Lock()
	defer l.mu.Unlock()
	lock.refs--
	if lock.refs == 0 {
		delete(l.byName, key)
	}
}
