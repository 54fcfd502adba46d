package plan

import (
	"iter"
	"slices"

	"github.com/strew/strew/internal/base/prob"
)

// A joint works out the table of two independent draws.
//
// Once it is known how many nodes each draw takes from a zone, zones are
// independent, and their tables add up. The work goes from the inside out: one
// zone, a group of alike zones, a class of the placement, and all the classes.
type joint struct {
	x, y    spread
	enough  int // the second count stops here
	classes []classTables
}

// A group is zones that fail alike.
type group struct {
	up     []float64 // up[u]: exactly u nodes of one zone are up
	zones  int
	tables map[groupKey]table // of one zone, and of all
}

type groupKey struct {
	zones, enough  int
	first, second  int // the nodes that each zone gives to each draw
	extraX, extraY int // the zones that give one more
}

func (g *group) size() int { return len(g.up) - 1 }

// open returns how many of the zones can take an extra.
func (g *group) open(s spread) int {
	if g.size() > s.rounds {
		return g.zones
	}
	return 0
}

// oneZone returns the table for two draws from one zone. Its nodes are drawn
// uniformly, so once the number that are up is known, which ones does not
// matter, and the two counts are independent and hypergeometric.
func (g *group) oneZone(first, second, enough int) table {
	enough = min(enough, second)
	key := groupKey{zones: 1, enough: enough, first: first, second: second}
	if t, ok := g.tables[key]; ok {
		return t
	}
	t, size := newTable(first+1, enough+1), g.size()
	seconds := make([]float64, t.columns)
	for up, weight := range g.up {
		if weight == 0 {
			continue
		}
		clear(seconds)
		for b := max(0, second-(size-up)); b <= min(second, up); b++ {
			seconds[min(b, enough)] += prob.Hypergeometric(b, second, up, size)
		}
		for a := max(0, first-(size-up)); a <= min(first, up); a++ {
			firsts, row := weight*prob.Hypergeometric(a, first, up, size), t.row(a)
			for b, chance := range seconds {
				row[b] += firsts * chance
			}
		}
	}
	g.tables[key] = t
	return t
}

// ofGroup returns the table of a group in which that many random zones take an
// extra of each draw. It sums over the number of zones that take both.
func (j *joint) ofGroup(g *group, extraX, extraY int) table {
	first, second := min(g.size(), j.x.rounds), min(g.size(), j.y.rounds)
	zone := func(dx, dy int) table { return g.oneZone(first+dx, second+dy, j.enough) }
	if g.zones == 1 {
		return zone(extraX, extraY)
	}
	key := groupKey{g.zones, j.enough, first, second, extraX, extraY}
	if t, ok := g.tables[key]; ok {
		return t
	}
	fewest, most := max(0, extraX+extraY-g.zones), min(extraX, extraY)
	weights := overlaps(extraX, extraY, g.zones)
	t := noNodes(weights[fewest])
	if fewest < most {
		// One more zone with both extras turns a pair of zones that had one
		// each into a pair with both and none. This is Horner's rule in those pairs.
		apart, together := zone(1, 0).plus(zone(0, 1), j.enough), zone(1, 1).plus(zone(0, 0), j.enough)
		allTogether := noNodes(1)
		for both := fewest + 1; both <= most; both++ {
			allTogether = allTogether.plus(together, j.enough)
			t = t.plus(apart, j.enough)
			t.addSum(allTogether, noNodes(1), weights[both], j.enough)
		}
	}
	for _, rest := range []struct{ dx, dy, zones int }{
		{0, 0, g.zones - extraX - extraY + fewest}, {1, 0, extraX - most}, {0, 1, extraY - most}, {1, 1, fewest},
	} {
		if first+rest.dx+second+rest.dy == 0 {
			continue // these zones give no node
		}
		for range rest.zones {
			t = t.plus(zone(rest.dx, rest.dy), j.enough)
		}
	}
	g.tables[key] = t
	return t
}

// classTables gives the table of some groups of one class, by how many extras
// of each draw fall on them.
type classTables struct {
	earlier      map[[2]int]table // the same for all the groups but the last
	last         *group
	openX, openY int // the zones of all the groups that can take an extra
	known        map[[2]int]table
}

// newClassTables adds the groups one by one. Tables with the last group in them
// are made only on demand, so a class of alike zones costs little however large.
func (j *joint) newClassTables(groups []*group) classTables {
	c := classTables{known: map[[2]int]table{{0, 0}: noNodes(1)}}
	for i, g := range groups {
		c = classTables{c.known, g, c.openX + g.open(j.x), c.openY + g.open(j.y), map[[2]int]table{}}
		if i == len(groups)-1 {
			break
		}
		for extraX := range min(j.x.extras, c.openX) + 1 {
			for extraY := range min(j.y.extras, c.openY) + 1 {
				j.ofClass(c, extraX, extraY)
			}
		}
	}
	return c
}

func (j *joint) ofClass(c classTables, extraX, extraY int) table {
	t, ok := c.known[[2]int{extraX, extraY}]
	if ok {
		return t
	}
	inLastY := overlaps(c.last.open(j.y), extraY, c.openY)
	for dx, chanceX := range overlaps(c.last.open(j.x), extraX, c.openX) {
		for dy, chanceY := range inLastY {
			if earlier, ok := c.earlier[[2]int{extraX - dx, extraY - dy}]; ok {
				t.addSum(earlier, j.ofGroup(c.last, dx, dy), chanceX*chanceY, j.enough)
			}
		}
	}
	c.known[[2]int{extraX, extraY}] = t
	return t
}

// over returns the table of the classes from this one on, summed over every pair
// of these splits by its chance. The splits of each draw are in lexical order
// and agree on the earlier classes, so that those are added once for all of them.
func (j *joint) over(class int, xs, ys []split) (t table) {
	if class == len(j.classes) {
		return noNodes(xs[0].chance * ys[0].chance)
	}
	for xRun := range runs(xs, class) {
		for yRun := range runs(ys, class) {
			here := j.ofClass(j.classes[class], xRun[0].extras[class], yRun[0].extras[class])
			t.addSum(here, j.over(class+1, xRun, yRun), 1, j.enough)
		}
	}
	return t
}

// runs yields the runs of splits that agree on a class.
func runs(splits []split, class int) iter.Seq[[]split] {
	return func(yield func([]split) bool) {
		for rest := splits; len(rest) > 0; {
			end := slices.IndexFunc(rest, func(s split) bool { return s.extras[class] != rest[0].extras[class] })
			if end < 0 {
				end = len(rest)
			}
			if !yield(rest[:end]) {
				return
			}
			rest = rest[end:]
		}
	}
}
