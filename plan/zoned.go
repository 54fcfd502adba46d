package plan

import (
	"math"

	"github.com/strew/strew/internal/base/prob"
	"github.com/strew/strew/quorum"
)

// zonedNodes is the model of an Inventory.
//
// Within a zone nodes are drawn uniformly, so once the number that are up is
// known, which ones does not matter, and the replicas and holders that are up
// are two independent hypergeometric counts. Zones are independent but for the
// extra nodes of the last round. So one pass over the zones, carrying the extras
// still to place and the counts so far, gives the exact joint distribution.
type zonedNodes struct {
	*Inventory
	nodes  int
	up     [][]float64 // up[z][u]: exactly u nodes of zone z are up
	joints map[[2]int]table
}

// A table holds at [a][b] the probability that a nodes of one draw are up and b
// of another. No plan needs more than enoughUp, so b stops counting there.
type table [][]float64

const enoughUp = maxInventoryPieces

func newTable(first, second int) table {
	t := make(table, first+1)
	for a := range t {
		t[a] = make([]float64, min(second, enoughUp)+1)
	}
	return t
}

func newZonedNodes(inv *Inventory) *zonedNodes {
	z := &zonedNodes{Inventory: inv, nodes: inv.Nodes(), joints: map[[2]int]table{}}
	for _, zone := range inv.zones {
		up := make([]float64, len(zone)+1)
		up[0] = inv.zoneP
		for i, p := range zone {
			q := prob.Complement(p)
			for u := i; u >= 0; u-- {
				if up[u] < 1e-300 {
					up[u] = 0 // subnormal arithmetic is slow
				}
				up[u+1] += up[u] * p
				up[u] *= q
			}
		}
		up[0] += prob.Complement(inv.zoneP)
		z.up = append(z.up, up)
	}
	return z
}

func (z *zonedNodes) size() int       { return z.nodes }
func (z *zonedNodes) leastP() float64 { return z.LeastP() }

func (z *zonedNodes) short(k, drawn int) float64 { return z.joint(0, drawn).below(0, k) }

func (z *zonedNodes) logOdds(k, drawn int) float64 {
	enough := 0.0
	for _, p := range z.joint(0, drawn)[0][k:] {
		enough += p
	}
	return math.Log(enough) - math.Log(z.short(k, drawn))
}

// bestReadQuorum tries each r, since equation 6 is for equal nodes.
func (z *zonedNodes) bestReadQuorum(g int, reads float64) int {
	best := 1
	for r := 2; r <= quorum.MaxReadQuorum(g); r++ {
		if prob.Less(recordUnavailability(z, quorums{g, r}, reads), recordUnavailability(z, quorums{g, best}, reads)) {
			best = r
		}
	}
	return best
}

func (z *zonedNodes) read(pl Plan) float64 {
	return z.joint(pl.Replicas, pl.N).below(pl.ReadQuorum, pl.Need())
}

// write counts the nodes that are up by drawing all of them.
func (z *zonedNodes) write(pl Plan) float64 {
	return z.joint(pl.Replicas, z.nodes).below(pl.WriteQuorum(), pl.Ack())
}

// below returns the probability that either count is below its bound.
func (t table) below(first, second int) float64 {
	sum := 0.0
	for a, row := range t {
		for b, p := range row {
			if a < first || b < second {
				sum += p
			}
		}
	}
	return min(sum, 1)
}

// joint returns the table for two independent draws of those sizes.
func (z *zonedNodes) joint(first, second int) table {
	if t, ok := z.joints[[2]int{first, second}]; ok {
		return t
	}
	x, y := z.layout().spread(first), z.layout().spread(second)
	// states[i*stride+j] has i and j extras still to place. It is a slice and
	// not a map so that sums are always taken in one order.
	stride := y.extras + 1
	states := make([]table, (x.extras+1)*stride)
	states[len(states)-1] = table{{1}}
	for zone, nodes := range z.zones {
		size := len(nodes)
		next := make([]table, len(states))
		for extra := range 4 {
			dx, dy := extra/2, extra%2
			var inZone table
			for state, sofar := range states {
				weight := x.chance(dx, state/stride, size) * y.chance(dy, state%stride, size)
				if sofar == nil || weight == 0 {
					continue
				}
				if inZone == nil {
					inZone = z.inZone(zone, min(size, x.rounds)+dx, min(size, y.rounds)+dy)
				}
				to := state - dx*stride - dy
				if next[to] == nil {
					next[to] = newTable(first-to/stride, second-to%stride)
				}
				next[to].addSum(sofar, inZone, weight)
			}
		}
		states = next
		x, y = x.past(size), y.past(size)
	}
	z.joints[[2]int{first, second}] = states[0]
	return states[0]
}

// chance returns the probability that a zone of that size takes extra (0 or 1)
// of the extras that are left for it and the open zones after it.
func (s spread) chance(extra, left, size int) float64 {
	switch {
	case size <= s.rounds:
		return float64(1 - extra)
	case extra == 1:
		return float64(left) / float64(s.open)
	}
	return float64(s.open-left) / float64(s.open)
}

func (s spread) past(size int) spread {
	if size > s.rounds {
		s.open--
	}
	return s
}

// inZone returns the table for two draws from one zone.
func (z *zonedNodes) inZone(zone, first, second int) table {
	t, size := newTable(first, second), len(z.zones[zone])
	seconds := make([]float64, len(t[0]))
	for up, weight := range z.up[zone] {
		if weight == 0 {
			continue
		}
		clear(seconds)
		for b := max(0, second-(size-up)); b <= min(second, up); b++ {
			seconds[min(b, enoughUp)] += prob.Hypergeometric(b, second, up, size)
		}
		for a := range t {
			firsts := weight * prob.Hypergeometric(a, first, up, size)
			for b, p := range seconds {
				t[a][b] += firsts * p
			}
		}
	}
	return t
}

// addSum adds to t, with a weight, the table of the sums of independent counts.
func (t table) addSum(x, y table, weight float64) {
	for ay, rowY := range y {
		for by, py := range rowY {
			py *= weight
			for ax, rowX := range x {
				for bx, px := range rowX {
					if px != 0 {
						t[ax+ay][min(bx+by, enoughUp)] += px * py
					}
				}
			}
		}
	}
}
