package plan

import (
	"cmp"
	"maps"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/strew/strew/internal/base/prob"
)

// A placement says how likely each way is of drawing nodes from a roster.
//
// The cluster gives every node a random key, which for seats tends to be lower
// the more capacity the node has. It draws in rounds, each time the node with
// the lowest key from every zone that has one left. A last, partial round takes
// its extra nodes from the zones whose next key is lowest.
//
// Zones are grouped into classes, and a draw is described by how many extras
// each class gets. The model takes them to fall uniformly within a class.
type placement struct {
	layout
	members    [][]int // of each zone, as indexes into the roster
	capacities []int64 // of each member
	classes    [][]int // the zones of each class

	listed, weighed, sampled map[draw][]split
}

// A draw is the holders or the replicas of one object.
type draw struct {
	count      int
	byCapacity bool
}

// A split is one way for the extras of a draw to fall over the classes.
type split struct {
	extras []int // by class
	chance float64
}

const (
	// maxSplits bounds the splits of one draw, and the pairs of splits of two
	// draws, that are worked through. Eight unequal zones have up to 70² pairs.
	maxSplits = 5000
	// maxSamples is how many splits are drawn for an estimate.
	maxSamples = 128
)

// newPlacement has a class for each size of zone, the smallest first. That is
// exact for equal capacities. It is exact for unequal ones too if zones of one
// size fail alike: replicas ignore capacity, so it makes no difference which of
// those zones have the extra seats.
func newPlacement(r Roster) *placement {
	zoneOf, sizes := r.zoneIndexes()
	p := &placement{
		layout: sizes, members: make([][]int, len(sizes)), capacities: make([]int64, len(r)),
		listed: map[draw][]split{}, weighed: map[draw][]split{}, sampled: map[draw][]split{},
	}
	for i, member := range r {
		p.members[zoneOf[i]] = append(p.members[zoneOf[i]], i)
		p.capacities[i] = member.Capacity
	}
	p.classify(func(int) float64 { return 0 })
	return p
}

// classify puts zones in one class if they agree in size and in trait.
func (p *placement) classify(trait func(zone int) float64) {
	type kind struct {
		size  int
		trait float64
	}
	zones := map[kind][]int{}
	for zone, size := range p.layout {
		k := kind{size, trait(zone)}
		zones[k] = append(zones[k], zone)
	}
	p.classes = nil
	for _, k := range slices.SortedFunc(maps.Keys(zones), func(a, b kind) int { return cmp.Or(a.size-b.size, cmp.Compare(a.trait, b.trait)) }) {
		p.classes = append(p.classes, zones[k])
	}
}

// odds returns a figure for each member, whose key is below x with odds of x times that.
func (p *placement) odds(d draw) []float64 {
	odds := slices.Repeat([]float64{1}, len(p.capacities))
	if d.byCapacity {
		share := prob.Shares(p.capacities, d.count)
		for i, capacity := range p.capacities {
			odds[i] = share(capacity) / (1 - share(capacity))
		}
	}
	return odds
}

// room returns how many extras each class can take.
func (p *placement) room(s spread) []int {
	room := make([]int, len(p.classes))
	for class, zones := range p.classes {
		for _, zone := range zones {
			if p.layout[zone] > s.rounds {
				room[class]++
			}
		}
	}
	return room
}

// list returns the splits of a draw in lexical order, without their chances. It
// stops once it has more than maxSplits.
func (p *placement) list(d draw) []split {
	if splits, ok := p.listed[d]; ok {
		return splits
	}
	s := p.spread(d.count)
	room, extras := p.room(s), make([]int, len(p.classes))
	var splits []split
	var fill func(class, left, roomLeft int)
	fill = func(class, left, roomLeft int) {
		if class == len(room) {
			splits = append(splits, split{extras: slices.Clone(extras)})
			return
		}
		roomLeft -= room[class]
		for k := max(0, left-roomLeft); k <= min(left, room[class]) && len(splits) <= maxSplits; k++ {
			extras[class] = k
			fill(class+1, left-k, roomLeft)
		}
	}
	fill(0, s.extras, s.open)
	p.listed[d] = splits
	return splits
}

// anySplit returns one split of the draw, as if it were certain.
func (p *placement) anySplit(d draw) []split {
	s := p.spread(d.count)
	extras := p.room(s)
	for class, room := range extras {
		extras[class] = min(room, s.extras)
		s.extras -= extras[class]
	}
	return []split{{extras, 1}}
}

// weigh returns the splits with their chances, for a draw that has at most maxSplits.
func (p *placement) weigh(d draw) []split {
	if splits, ok := p.weighed[d]; ok {
		return splits
	}
	splits := p.list(d)
	if len(splits) == 1 {
		splits[0].chance = 1
	} else {
		p.integrate(d, splits)
	}
	p.weighed[d] = splits
	return splits
}

// sample returns maxSamples random splits, the same ones every time.
func (p *placement) sample(d draw) []split {
	if splits, ok := p.sampled[d]; ok {
		return splits
	}
	rounds, next := p.spread(d.count).rounds, p.sampler(d)
	splits := make([]split, maxSamples)
	for i := range splits {
		splits[i] = split{make([]int, len(p.classes)), 1}
		drawn := next()
		for class, zones := range p.classes {
			for _, zone := range zones {
				splits[i].extras[class] += max(len(drawn[zone])-rounds, 0)
			}
		}
	}
	p.sampled[d] = splits
	return splits
}

// sampler returns a seeded source of draws. Each lists by zone the members
// drawn, and is valid until the next.
func (p *placement) sampler(d draw) func() [][]int {
	stream := uint64(0)
	if d.byCapacity {
		stream = 1 // the seats and the replicas are drawn independently
	}
	random := rand.New(rand.NewPCG(uint64(d.count), stream))
	s, odds := p.spread(d.count), p.odds(d)
	keys, ranked, drawn := make([]float64, len(odds)), make([][]int, len(p.members)), make([][]int, len(p.members))
	var open []int
	for zone, members := range p.members {
		ranked[zone] = slices.Clone(members)
		if len(members) > s.rounds {
			open = append(open, zone)
		}
	}
	byKey := func(a, b int) int { return cmp.Compare(keys[a], keys[b]) }
	return func() [][]int {
		for i := range keys {
			u := random.Float64()
			keys[i] = u / (1 - u) / odds[i]
		}
		for zone, members := range ranked {
			slices.SortFunc(members, byKey)
			drawn[zone] = members[:min(len(members), s.rounds)]
		}
		slices.SortFunc(open, func(a, b int) int { return byKey(ranked[a][s.rounds], ranked[b][s.rounds]) })
		for _, zone := range open[:s.extras] {
			drawn[zone] = ranked[zone][:s.rounds+1]
		}
		return drawn
	}
}

// standardErrors is how many of them an estimate states as its error.
const standardErrors = 3

// errorOfMean returns the stated error of the mean of a sample.
func errorOfMean(sample []float64) float64 {
	count, mean, squares := float64(len(sample)), 0.0, 0.0
	for _, x := range sample {
		mean += x / count
	}
	if mean == 0 {
		return 0
	}
	for _, x := range sample {
		squares += (x/mean - 1) * (x/mean - 1) // relative, as the square of a tiny figure underflows
	}
	return mean * max(standardErrors*math.Sqrt(squares/(count-1)/count), prob.Tolerance)
}
