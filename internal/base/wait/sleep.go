package wait

import (
	"context"
	"time"
)

// Sleep waits for d, or returns the context's cause.
func Sleep(ctx context.Context, d time.Duration) error {
	return Signal{}.Sleep(ctx, d)
}

// A Signal wakes a loop that sleeps between its rounds. Make one with [NewSignal].
type Signal struct {
	pending chan struct{}
}

// NewSignal returns a Signal that has not been notified.
func NewSignal() Signal { return Signal{pending: make(chan struct{}, 1)} }

// Notify ends the current sleep, or else the next one. It never blocks, and
// several calls before a sleep count as one.
func (s Signal) Notify() {
	select {
	case s.pending <- struct{}{}:
	default:
	}
}

// Notified returns the channel that a notification arrives on, for a select.
func (s Signal) Notified() <-chan struct{} { return s.pending }

// Sleep waits for d or a notification. It returns the context's cause if that has ended.
func (s Signal) Sleep(ctx context.Context, d time.Duration) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-s.pending:
	case <-timer.C:
	case <-ctx.Done():
	}
	return context.Cause(ctx)
}
