package wait

import "context"

// A Mutex is a lock that may be held while time passes. Make one with [NewMutex].
type Mutex struct {
	held chan struct{} // has an element while the lock is held
}

// NewMutex returns an unlocked Mutex.
func NewMutex() Mutex { return Mutex{held: make(chan struct{}, 1)} }

// Lock waits for the lock.
func (m Mutex) Lock() { m.held <- struct{}{} }

// LockContext waits for the lock, or returns the context's cause without it.
func (m Mutex) LockContext(ctx context.Context) error {
	if !m.LockUnless(ctx.Done()) {
		return context.Cause(ctx)
	}
	return nil
}

// LockUnless waits for the lock or for stop to be closed, and reports whether it
// has the lock. If both are ready, it may do either.
func (m Mutex) LockUnless(stop <-chan struct{}) bool {
	select {
	case m.held <- struct{}{}:
		return true
	case <-stop:
		return false
	}
}

// TryLock takes the lock if it is free, and reports whether it did.
func (m Mutex) TryLock() bool {
	select {
	case m.held <- struct{}{}:
		return true
	default:
		return false
	}
}

// Unlock frees the lock.
func (m Mutex) Unlock() { <-m.held }
