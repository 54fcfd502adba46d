package dashboard

import (
	"context"
	"slices"
	"sync"
	"time"
)

const (
	// After an inspection, the next waits for minPause, or for pauseFactor times as long
	// as that one took if that is more. So a troubled cluster is not kept busy with
	// surveys.
	minPause    = time.Second
	pauseFactor = 2
	// A viewer waits this long for an inspection under way, and then gets the last
	// snapshot.
	viewerTimeout = 300 * time.Millisecond
	// A snapshot that has been due for renewal this long is not shown. The viewer waits
	// for a new one.
	staleAfter = 15 * time.Second

	keptEvents = 12
	keptSpan   = 3 * time.Minute
)

// A watcher inspects the cluster on behalf of all viewers, and only while there is one.
type watcher struct {
	lifetime context.Context
	inspect  func(context.Context) *snapshot
	running  sync.WaitGroup

	mu       sync.Mutex
	seen     history
	due      time.Time     // when the next inspection may begin
	underWay chan struct{} // closed when the inspection has ended; nil if there is none
}

// A history is the latest snapshot and what led up to it. Its lists are never edited.
type history struct {
	*snapshot
	events []event // the latest first
	trail  []backlog
}

type event struct {
	At   time.Time
	Text string
}

// A backlog is how many objects were not healthy at one time.
type backlog struct {
	at      time.Time
	objects int64
}

func newWatcher(lifetime context.Context, inspect func(context.Context) *snapshot) *watcher {
	return &watcher{lifetime: lifetime, inspect: inspect}
}

func (w *watcher) wait() { w.running.Wait() }

func (w *watcher) latest(ctx context.Context) (history, error) {
	w.mu.Lock()
	if w.underWay == nil && !time.Now().Before(w.due) {
		w.underWay = make(chan struct{})
		w.running.Go(w.inspectOnce)
	}
	ended := w.underWay
	var timeout <-chan time.Time
	if w.seen.snapshot != nil && time.Since(w.due) < staleAfter {
		timeout = time.After(viewerTimeout)
	}
	w.mu.Unlock()

	if ended != nil {
		select {
		case <-ended:
		case <-timeout:
		case <-ctx.Done():
			return history{}, context.Cause(ctx)
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.seen, nil
}

func (w *watcher) inspectOnce() {
	began := time.Now()
	now := w.inspect(w.lifetime)
	now.At = time.Now()

	w.mu.Lock()
	defer w.mu.Unlock()
	if w.seen.snapshot != nil {
		for _, change := range now.changesSince(w.seen.snapshot) {
			w.record(change)
		}
	}
	trail := slices.DeleteFunc(slices.Clone(w.seen.trail), func(b backlog) bool { return now.At.Sub(b.at) > keptSpan })
	if now.InspectError == "" {
		trail = append(trail, backlog{now.At, now.Total.Degraded + now.Total.Lost})
	}
	w.seen.snapshot, w.seen.trail = now, trail
	w.due = now.At.Add(max(minPause, pauseFactor*now.At.Sub(began)))
	close(w.underWay)
	w.underWay = nil
}

// note records something that was done to the cluster, and has the next viewer start an
// inspection at once.
func (w *watcher) note(text string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.record(text)
	w.due = time.Now()
}

func (w *watcher) record(text string) {
	w.seen.events = append([]event{{time.Now(), text}}, w.seen.events[:min(len(w.seen.events), keptEvents-1)]...)
}
