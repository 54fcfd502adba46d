package heal

import (
	"cmp"
	"context"
	"slices"
	"sync/atomic"
)

// The bounds of the findings that one queue keeps in memory.
const (
	maxQueued      = 10_000
	maxQueuedBytes = 32 << 20 // of their records and strays
	strayBytes     = 96       // about the memory of one stray

	// A queue is trimmed only at a quarter beyond its bounds, as sorting after every
	// finding would be slow.
	trimAt      = maxQueued + maxQueued/4
	trimAtBytes = maxQueuedBytes + maxQueuedBytes/4
)

// A findingList is findings that are kept within those bounds.
type findingList struct {
	findings []*Finding
	bytes    int
}

func memoryOf(f *Finding) int {
	return len(f.Value.Record) + len(f.Value.Body) + strayBytes*len(f.strays)
}

func (l *findingList) push(f *Finding) {
	l.findings = append(l.findings, f)
	l.bytes += memoryOf(f)
}

func (l *findingList) needsTrim() bool { return len(l.findings) >= trimAt || l.bytes >= trimAtBytes }

// trim keeps the first findings, and returns those beyond the bounds.
func (l *findingList) trim() (dropped []*Finding) {
	kept := 0
	l.bytes = 0
	for kept < min(len(l.findings), maxQueued) && l.bytes < maxQueuedBytes {
		l.bytes += memoryOf(l.findings[kept])
		kept++
	}
	dropped = slices.Clone(l.findings[kept:])
	l.findings = slices.Delete(l.findings, kept, len(l.findings))
	return dropped
}

// A workQueue is the findings that call for work. When there are too many it keeps
// those nearest to loss, and a later survey finds the others again.
type workQueue struct {
	findingList
	overflowed bool           // some finding was dropped
	overflow   *overflowQueue // is offered the dropped ones; only a steward's queues have one
}

// The priorities of findings with no version that can be read, all beyond any margin.
const (
	unreadablePriority = 1 << 18
	lostPriority       = 1 << 19
	vacantPriority     = 1 << 20
)

// priority orders findings, the lowest first. It is the least margin of the versions
// that can be read. After those come the findings that cannot be read for now, then
// the lost ones, and last the names that have nothing.
func priority(f *Finding) int {
	if !f.Exists() {
		return vacantPriority
	}
	lowest := lostPriority
	for _, v := range f.surviving() {
		margin := f.MarginOf(v)
		if margin < 0 {
			margin = unreadablePriority
		}
		lowest = min(lowest, margin)
	}
	return lowest
}

// isUrgent reports whether one more failure would put a version out of reach. Its
// repair does not give way to clients.
func isUrgent(f *Finding) bool { return priority(f) == 0 }

func (q *workQueue) add(f *Finding) {
	q.push(f)
	if !q.needsTrim() {
		return
	}
	q.sortByPriority()
	for _, dropped := range q.trim() {
		q.overflowed = true
		if q.overflow != nil {
			q.overflow.add(dropped)
		}
	}
}

func (q *workQueue) sortByPriority() {
	priorities := make(map[*Finding]int, len(q.findings))
	for _, f := range q.findings {
		priorities[f] = priority(f)
	}
	slices.SortStableFunc(q.findings, func(f, g *Finding) int { return cmp.Compare(priorities[f], priorities[g]) })
}

// process calls do for the findings, the most urgent first and some at a time.
func (q *workQueue) process(ctx context.Context, do func(*Finding)) {
	q.sortByPriority()
	forEachParallel(len(q.findings), func(i int) {
		if ctx.Err() == nil {
			do(q.findings[i])
		}
	})
}

// processFairly is process for a steward. It gives way to clients, and for each finding
// on which do reports no progress it tries one from the overflow queue.
func (q *workQueue) processFairly(ctx context.Context, busy func() bool, do func(context.Context, *Finding) bool) {
	var failed atomic.Int64
	try := throttled(ctx, busy, func(ctx context.Context, f *Finding) {
		if !do(ctx, f) {
			failed.Add(1)
		}
	})
	q.process(ctx, try)

	var substitutes workQueue
	substitutes.findings = q.overflow.take(int(failed.Load()))
	substitutes.process(ctx, try)
}
