package wait_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/strew/strew/internal/base/wait"
)

// With a sync.Mutex this test would never end.
func TestVirtualTimePassesWhileAMutexIsWaitedFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, began := wait.NewMutex(), time.Now()
		m.Lock()
		time.AfterFunc(time.Hour, m.Unlock)
		m.Lock()
		if waited := time.Since(began); waited != time.Hour {
			t.Errorf("got the lock after %v, and it was held for an hour", waited)
		}
	})
}

func TestAWaiterThatGivesUpLeavesTheMutexAlone(t *testing.T) {
	m := wait.NewMutex()
	m.Lock()
	cause := errors.New("the caller left")
	ctx, cancel := context.WithCancelCause(t.Context())
	cancel(cause)
	if err := m.LockContext(ctx); !errors.Is(err, cause) {
		t.Errorf("got %v, want the context's cause", err)
	}
	if m.TryLock() {
		t.Error("the lock was taken twice")
	}
	m.Unlock()
	if !m.TryLock() {
		t.Error("the lock is not free")
	}
}

func TestNotificationsBeforeASleepEndOneSleep(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, began := wait.NewSignal(), time.Now()
		s.Notify()
		s.Notify()
		for _, want := range []time.Duration{0, time.Minute} {
			if err := s.Sleep(t.Context(), time.Minute); err != nil || time.Since(began) != want {
				t.Errorf("woke after %v with %v, want %v", time.Since(began), err, want)
			}
		}
	})
}

func TestASleepEndsWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if err := wait.Sleep(ctx, time.Hour); !errors.Is(err, context.DeadlineExceeded) || time.Since(began) != time.Second {
			t.Errorf("woke after %v with %v", time.Since(began), err)
		}
	})
}
