package heal

import (
	"cmp"
	"slices"

	"github.com/strew/strew/internal/model/format"
)

// A overflowQueue keeps, of the findings that an agenda had no place for, those whose turn
// is next by name. Each finding that fails gives its place to one of them, so no
// number of objects that cannot be mended keeps another from being tried.
type overflowQueue struct {
	after format.Name // the last that had its turn in this round
	findingList
	limit format.Name // the first that there was no place for here either
}

func (r *overflowQueue) add(f *Finding) {
	if name := f.Key.Name; name <= r.after || r.limit != "" && name >= r.limit {
		return
	}
	if r.push(f) {
		r.sort()
		if dropped := r.trim(); len(dropped) > 0 {
			r.limit = dropped[0].Key.Name
		}
	}
}

func (r *overflowQueue) sort() {
	slices.SortFunc(r.findings, func(f, g *Finding) int { return cmp.Compare(f.Key.Name, g.Key.Name) })
}

// take returns so many findings at most, and moves on past them. When all have
// had their turn, after is empty again.
func (r *overflowQueue) take(count int) []*Finding {
	r.sort()
	taken := r.findings[:min(count, len(r.findings))]
	switch {
	case len(taken) == len(r.findings) && r.limit == "":
		r.after = ""
	case len(taken) > 0:
		r.after = taken[len(taken)-1].Key.Name
	}
	return taken
}
