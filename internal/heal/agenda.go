package heal

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/strew/strew/internal/peers"
)

// agendaSize bounds the findings that wait in memory for their turn.
const agendaSize = 10_000

// An agenda is the findings that call for work. When there are too many it keeps
// those nearest to loss, and a later survey finds the others again.
type agenda struct {
	findings []*Finding
	overflow bool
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

func (a *agenda) add(f *Finding) {
	if a.findings = append(a.findings, f); len(a.findings) >= agendaSize+agendaSize/4 {
		a.sort()
		clear(a.findings[agendaSize:])
		a.findings, a.overflow = a.findings[:agendaSize], true
	}
}

func (a *agenda) sort() {
	slices.SortStableFunc(a.findings, func(f, g *Finding) int { return cmp.Compare(urgency(f), urgency(g)) })
}

// work does the findings, the most urgent first and some at a time.
func (a *agenda) work(ctx context.Context, do func(*Finding)) {
	a.sort()
	each(len(a.findings), func(i int) {
		if ctx.Err() == nil {
			do(a.findings[i])
		}
	})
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
	const mostRest = 5 * time.Second
	d = min(d, mostRest)
	_ = peers.Sleep(ctx, d) // the next step sees that the context has ended
	return d
}
