package node

import (
	"sync"
	"time"
)

// wakefulness tells from the rounds of hellos for how long the process has run without a break.
type wakefulness struct {
	mu        sync.Mutex
	since     time.Time // when it started, or last resumed
	lastRound time.Time
}

// endRound returns the time since the round before, and whether that is so long that the process was suspended.
func (w *wakefulness) endRound(maxRoundTime time.Duration) (roundTime time.Duration, suspended bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	roundTime = time.Since(w.lastRound)
	w.lastRound = time.Now()
	suspended = roundTime >= maxRoundTime
	if suspended {
		w.since = w.lastRound
	}
	return roundTime, suspended
}

// running returns the time since the process started or resumed. It is never 0, which in a reply means unknown.
func (w *wakefulness) running(maxRoundTime time.Duration) time.Duration {
	w.mu.Lock()
	defer w.mu.Unlock()
	if time.Since(w.lastRound) >= maxRoundTime { // it has just resumed, and has yet to end a round
		return time.Nanosecond
	}
	return max(time.Since(w.since), time.Nanosecond)
}
