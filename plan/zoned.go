package plan

import (
	"math"
	"slices"

	"github.com/strew/strew/internal/base/prob"
	"github.com/strew/strew/quorum"
)

// zonedNodes is the model of a Roster with zones, and of an Inventory. Zones
// fail independently of each other, and within one the nodes fail in any way.
type zonedNodes struct {
	fleet
	groups [][]*group // by class
	total  int
	// alike means that any k nodes of one zone fail like any k of another. The
	// count of a single draw then does not depend on which zones take its extras.
	alike bool

	joints map[jointKey]estimate
	shorts map[[2]int]float64
	acks   map[[3]int]int
}

type jointKey struct {
	first, second draw
	enough        int
}

// An estimate is a table, with the tables that it is the mean of if it is not exact.
type estimate struct {
	table
	sample []table
}

const (
	// maxWork bounds the pairs of splits for one table, times the multiplications
	// for one pair. It comes to a fraction of a second.
	maxWork = 600_000_000
	// minSamples is the fewest pairs that give a usable standard error.
	minSamples = 12
	// enoughStep rounds up where a count stops, so that many plans share a table.
	enoughStep = 16
	// negligible is a relative size below the rounding errors of a table.
	negligible = 1e-14
)

// newZonedNodes takes for each zone the distribution of the number of its nodes that are up.
func newZonedNodes(f fleet, alike bool, up func(zone int) []float64) *zonedNodes {
	z := &zonedNodes{
		fleet: f, groups: make([][]*group, len(f.classes)), total: f.nodes(), alike: alike,
		joints: map[jointKey]estimate{}, shorts: map[[2]int]float64{}, acks: map[[3]int]int{},
	}
	for class, zones := range f.classes {
		var groups []*group
		for _, zone := range zones {
			up := up(zone)
			if i := slices.IndexFunc(groups, func(g *group) bool { return slices.Equal(g.up, up) }); i >= 0 {
				groups[i].zones++
			} else {
				groups = append(groups, &group{up, 1, map[groupKey]table{}})
			}
		}
		// The last group is the cheapest to add.
		slices.SortStableFunc(groups, func(a, b *group) int { return a.zones - b.zones })
		z.groups[class] = groups
	}
	return z
}

func (z *zonedNodes) size() int       { return z.total }
func (z *zonedNodes) leastP() float64 { return z.worstNode() * z.zoneP }

func (z *zonedNodes) ack(pl Plan) int {
	if !z.fallsBack {
		return pl.Ack()
	}
	key := [3]int{pl.M, pl.N, pl.Threshold}
	if _, ok := z.acks[key]; !ok {
		z.acks[key] = z.layout.ack(pl)
	}
	return z.acks[key]
}

func (z *zonedNodes) withoutFatalZones(seating Plan) (model, bool) {
	if z.zoneP == 1 || z.survivedBy(seating.Need(), seating.N) > 0 {
		return nil, false
	}
	return z.withZoneP(1).model(), true
}

func (z *zonedNodes) survivesZone(pl Plan) bool {
	if z.zoneP == 1 {
		return false
	}
	s := z.survives(pl, z.ack(pl))
	return s.ReadZones > 0 && s.WriteZones > 0
}

// short serves for seats too: either the nodes are alike, or they have no capacities.
func (z *zonedNodes) short(k, drawn int) float64 {
	u, ok := z.shorts[[2]int{k, drawn}]
	if !ok {
		u = z.joint(draw{}, draw{count: drawn}, k).below(0, k)
		z.shorts[[2]int{k, drawn}] = u
	}
	return u
}

func (z *zonedNodes) logOdds(k, drawn int) float64 {
	enough := 0.0
	for _, p := range z.joint(draw{}, draw{count: drawn}, k).row(0)[k:] {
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
	u, _ := z.readWithError(pl)
	return u
}

func (z *zonedNodes) write(pl Plan) float64 {
	u, _ := z.writeWithError(pl)
	return u
}

func (z *zonedNodes) predict(pl Plan, reads float64) Prediction {
	p := predict(pl, z, reads)
	_, read := z.readWithError(pl)
	_, write := z.writeWithError(pl)
	p.Error = weigh(read, write, reads)
	return p
}

func (z *zonedNodes) readWithError(pl Plan) (u, within float64) {
	return z.eitherShort(pl.ReadQuorum, pl.Replicas, pl.Need(), draw{pl.N, true})
}

// writeWithError counts the nodes that are up by drawing all of them.
func (z *zonedNodes) writeWithError(pl Plan) (u, within float64) {
	return z.eitherShort(pl.WriteQuorum(), pl.Replicas, z.ack(pl), draw{count: z.total})
}

// eitherShort returns the probability that fewer than quorum replicas are up,
// or fewer than k of the other nodes, and the error of that figure.
func (z *zonedNodes) eitherShort(quorum, replicas, k int, others draw) (u, within float64) {
	a, b := z.short(quorum, replicas), z.short(k, others.count)
	if z.alike && min(a, b) <= negligible*max(a, b) {
		return max(a, b), 0
	}
	e := z.joint(draw{count: replicas}, others, k)
	sample := make([]float64, len(e.sample))
	for i, t := range e.sample {
		sample[i] = t.below(quorum, k)
	}
	// The search relies on the lower bound, so an estimate must keep it too.
	return max(e.below(quorum, k), a, b), errorOfMean(sample)
}

// joint returns the table of two independent draws, in which the second count
// goes at least up to k.
func (z *zonedNodes) joint(first, second draw, k int) estimate {
	first.count, second.count = min(first.count, z.total), min(second.count, z.total)
	key := jointKey{first, second, second.count}
	if second.count == z.total {
		key.enough = min(second.count, (k+enoughStep-1)/enoughStep*enoughStep)
	}
	e, ok := z.joints[key]
	if !ok {
		e = z.computeJoint(first, second, key.enough)
		z.joints[key] = e
	}
	return e
}

func (z *zonedNodes) computeJoint(first, second draw, enough int) (e estimate) {
	j := &joint{x: z.spread(first.count), y: z.spread(second.count), enough: enough}
	for _, groups := range z.groups {
		j.classes = append(j.classes, j.newClassTables(groups))
	}
	if z.alike && first.count == 0 {
		return estimate{table: j.over(0, z.anySplit(first), z.anySplit(second))}
	}
	affordable := max(maxWork/z.work(first.count, second.count, enough), minSamples)
	if pairs := len(z.list(first)) * len(z.list(second)); pairs <= min(maxSplits, affordable) {
		return estimate{table: j.over(0, z.weigh(first), z.weigh(second))}
	}
	xs, ys := z.sample(first), z.sample(second)
	e.sample = make([]table, min(affordable, maxSamples))
	for i := range e.sample {
		e.sample[i] = j.over(0, xs[i:i+1], ys[i:i+1])
		e.addSum(e.sample[i], noNodes(1), 1/float64(len(e.sample)), enough)
	}
	return e
}

// work bounds the multiplications for one pair of splits: each cell of each
// zone's table meets each cell of the whole.
func (z *zonedNodes) work(first, second, enough int) int {
	cells, seconds := 1, z.fullest(second)
	for zone, count := range z.fullest(first) {
		if count+seconds[zone] > 0 {
			cells += (count + 1) * (min(seconds[zone], enough) + 1)
		}
	}
	return cells * (first + 1) * (enough + 1)
}
