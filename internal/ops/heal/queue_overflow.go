package heal

import (
	"cmp"
	"slices"

	"github.com/strew/strew/internal/model/format"
)

// An overflowQueue prevents starvation. If a full [workQueue] held only objects that
// cannot be repaired, every sweep would pick the same ones and never try the others.
// So the findings that it drops are served round-robin by name, over many sweeps: one
// for each finding that failed. This queue keeps the ones that come next in the round.
type overflowQueue struct {
	findingList
	// cursor is the last name that was served in this round, or "" between rounds.
	// It is all that is carried from one sweep to the next.
	cursor format.Name
	// limit is the first name that did not fit in here either, or "" if all did.
	limit format.Name
}

// inRound reports whether a round has begun, and some findings have yet to be served.
func (q *overflowQueue) inRound() bool { return q.cursor != "" }

func (q *overflowQueue) add(f *Finding) {
	served := f.Key.Name <= q.cursor
	beyondLimit := q.limit != "" && f.Key.Name >= q.limit
	if served || beyondLimit {
		return
	}
	q.push(f)
	if !q.needsTrim() {
		return
	}
	q.sortByName()
	if dropped := q.trim(); len(dropped) > 0 {
		q.limit = dropped[0].Key.Name
	}
}

func (q *overflowQueue) sortByName() {
	slices.SortFunc(q.findings, func(f, g *Finding) int { return cmp.Compare(f.Key.Name, g.Key.Name) })
}

// take returns up to count findings, and moves the cursor past them.
func (q *overflowQueue) take(count int) []*Finding {
	q.sortByName()
	taken := q.findings[:min(count, len(q.findings))]
	roundEnded := len(taken) == len(q.findings) && q.limit == ""
	switch {
	case roundEnded:
		q.cursor = ""
	case len(taken) > 0:
		q.cursor = taken[len(taken)-1].Key.Name
	}
	return taken
}
