package heal

import (
	"cmp"
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/strew/strew/internal/base/wait"
)

// Bounds of the findings that wait in memory for their turn.
const (
	maxQueued      = 10_000
	maxQueuedBytes = 32 << 20 // of their records and strays
	strayBytes     = 96
)

// A findingList is findings within those bounds.
type findingList struct {
	findings []*Finding
	bytes    int
}

func weight(f *Finding) int {
	return len(f.Value.Record) + len(f.Value.Body) + strayBytes*len(f.strays)
}

// push reports whether it is time to trim. That is a quarter beyond the bounds,
// as sorting after every finding would be slow.
func (l *findingList) push(f *Finding) bool {
	l.findings, l.bytes = append(l.findings, f), l.bytes+weight(f)
	return len(l.findings) >= maxQueued+maxQueued/4 || l.bytes >= maxQueuedBytes+maxQueuedBytes/4
}

// trim keeps the first findings, and returns those beyond the bounds.
func (l *findingList) trim() (dropped []*Finding) {
	kept := 0
	for l.bytes = 0; kept < min(len(l.findings), maxQueued) && l.bytes < maxQueuedBytes; kept++ {
		l.bytes += weight(l.findings[kept])
	}
	dropped = slices.Clone(l.findings[kept:])
	l.findings = slices.Delete(l.findings, kept, len(l.findings))
	return dropped
}

// An workQueue is the findings that call for work. When there are too many it keeps
// those nearest to loss, and a later survey finds the others again.
type workQueue struct {
	findingList
	overflow bool
	passed   *overflowQueue // optional
}

// The urgency of findings with no version that can be read, all beyond any margin.
const (
	unreadableUrgency = 1 << 18
	lostUrgency       = 1 << 19
	vacantUrgency     = 1 << 20
)

// urgency orders findings: first those with a version that can be read and survives
// least, then those that cannot be read, then names with nothing.
func urgency(f *Finding) int {
	if !f.Exists() {
		return vacantUrgency
	}
	least := lostUrgency
	for _, v := range f.surviving() {
		margin := f.MarginOf(v)
		if margin < 0 {
			margin = unreadableUrgency
		}
		least = min(least, margin)
	}
	return least
}

// urgent reports whether one more failure would put an object out of reach. Its
// repair waits for nobody.
func urgent(f *Finding) bool { return urgency(f) == 0 }

func (a *workQueue) add(f *Finding) {
	if !a.push(f) {
		return
	}
	a.sort()
	for _, dropped := range a.trim() {
		if a.overflow = true; a.passed != nil {
			a.passed.add(dropped)
		}
	}
}

func (a *workQueue) sort() {
	urgencies := make(map[*Finding]int, len(a.findings))
	for _, f := range a.findings {
		urgencies[f] = urgency(f)
	}
	slices.SortStableFunc(a.findings, func(f, g *Finding) int { return cmp.Compare(urgencies[f], urgencies[g]) })
}

// work does the findings, the most urgent first and some at a time.
func (a *workQueue) work(ctx context.Context, do func(*Finding)) {
	a.sort()
	forEachParallel(len(a.findings), func(i int) {
		if ctx.Err() == nil {
			do(a.findings[i])
		}
	})
}

// workInTurn is work that gives way to clients, and that takes a finding from the
// rota for each on which do gets nowhere.
func (a *workQueue) workInTurn(ctx context.Context, busy func() bool, do func(context.Context, *Finding) bool) {
	var failed atomic.Int64
	try := givingWay(ctx, busy, func(ctx context.Context, f *Finding) {
		if !do(ctx, f) {
			failed.Add(1)
		}
	})
	a.work(ctx, try)
	others := workQueue{findingList: findingList{findings: a.passed.take(int(failed.Load()))}}
	others.work(ctx, try)
}

// givingWay returns work that rests for as long as it took while there are clients.
func givingWay(ctx context.Context, busy func() bool, work func(context.Context, *Finding)) func(*Finding) {
	return func(f *Finding) {
		began, pressing := time.Now(), urgent(f)
		if work(ctx, f); !pressing && busy() {
			rest(ctx, time.Since(began))
		}
	}
}

// rest waits for about d, and returns how long that was.
func rest(ctx context.Context, d time.Duration) time.Duration {
	const maxRest = 5 * time.Second
	d = min(d, maxRest)
	_ = wait.Sleep(ctx, d) // the next step sees that the context has ended
	return d
}
