package availability

import (
	"math"
	"slices"

	"github.com/strew/strew/internal/base/prob"
	"github.com/strew/strew/internal/model/cluster"
)

// Odds are the probabilities that a zone is up, and that a node is up if its zone is.
type Odds struct{ Node, Zone float64 }

// Independent returns the odds of nodes whose zones never fail.
func Independent(p float64) Odds { return Odds{Node: p, Zone: 1} }

// A Layout is the nodes that patterns span, with their zones. It sorts the
// patterns into classes, within which all are equally likely whatever the odds.
type Layout struct {
	bySize  [][]Set // the zones, with those of one size together
	loose   Set     // the nodes that are in no zone
	classes []class // each comes after all those that it has more down than
	index   map[classKey]int
}

// A class is the patterns with the same number of whole zones down of each size,
// and the same number of other nodes. Without zones, that is all patterns with
// one number of nodes down.
type class struct {
	whole    []int // as in Layout.bySize
	others   int
	patterns float64
	milder   []int // the classes with one whole zone, or one other node, fewer down
}

// A classKey has a byte for each entry of class.whole.
type classKey struct {
	whole  [maxZoneSizes]uint8
	others int
}

// maxZoneSizes is how many sizes of zones fit in MaxWidth nodes: 1 + 2 + … + 11 is more.
const maxZoneSizes = 10

// NewLayout returns the layout of at most MaxWidth nodes that are in these zones.
// Either all name a zone, or none does.
func NewLayout(zoneOf []cluster.Zone) *Layout {
	members := map[cluster.Zone]Set{}
	for node, zone := range zoneOf {
		members[zone] |= SetOf(node)
	}
	var zones []Set
	for _, zone := range zoneOf {
		if zone != "" && !slices.Contains(zones, members[zone]) {
			zones = append(zones, members[zone])
		}
	}
	return newLayout(zones, members[""])
}

func newLayout(zones []Set, loose Set) *Layout {
	l := &Layout{loose: loose, index: map[classKey]int{}}
	for _, zone := range zones {
		size := slices.IndexFunc(l.bySize, func(alike []Set) bool { return alike[0].Len() == zone.Len() })
		if size < 0 {
			size = len(l.bySize)
			l.bySize = append(l.bySize, nil)
		}
		l.bySize[size] = append(l.bySize[size], zone)
	}
	l.addClasses(nil)
	return l
}

// addClasses adds all classes whose counts of whole zones begin with these.
func (l *Layout) addClasses(whole []int) {
	if size := len(whole); size < len(l.bySize) {
		for count := range len(l.bySize[size]) + 1 {
			l.addClasses(append(slices.Clone(whole), count))
		}
		return
	}
	var key classKey
	var down Set // one choice of such zones
	choices := 1.0
	for size, count := range whole {
		key.whole[size] = uint8(count)
		choices *= choose(len(l.bySize[size]), count)
		down |= union(l.bySize[size][:count])
	}
	for others, patterns := range ways(l.partsBeside(down))[0] {
		key.others = others
		l.index[key] = len(l.classes)
		l.classes = append(l.classes, class{whole: whole, others: others, patterns: choices * patterns, milder: l.milderThan(key)})
	}
}

func (l *Layout) milderThan(key classKey) (classes []int) {
	if fewer := key; key.others > 0 {
		fewer.others--
		classes = append(classes, l.index[fewer])
	}
	for size, count := range key.whole {
		if fewer := key; count > 0 {
			fewer.whole[size]--
			classes = append(classes, l.index[fewer])
		}
	}
	return classes
}

// A part is some nodes of which up to most are down, without a zone being down as a whole.
type part struct {
	nodes Set
	most  int
}

// partsBeside returns the parts that are left with these whole zones down.
func (l *Layout) partsBeside(down Set) (parts []part) {
	for _, zone := range l.zones() {
		if zone&down == 0 {
			parts = append(parts, part{zone, zone.Len() - 1})
		}
	}
	return append(parts, part{l.loose, l.loose.Len()})
}

// ways returns at [i][k] the number of ways for k nodes of parts[i:] to be down.
func ways(parts []part) [][]float64 {
	table := make([][]float64, len(parts)+1)
	table[len(parts)] = []float64{1}
	for i, part := range slices.Backward(parts) {
		table[i] = make([]float64, len(table[i+1])+part.most)
		for here := range part.most + 1 {
			choices := choose(part.nodes.Len(), here)
			for later, count := range table[i+1] {
				table[i][here+later] += choices * count
			}
		}
	}
	return table
}

// choose returns the number of patterns with k of n nodes down. It is exact
// wherever that many could be tried.
func choose(n, k int) float64 { return math.Round(math.Exp(prob.LogChoose(n, k))) }

func (l *Layout) zones() []Set { return slices.Concat(l.bySize...) }

func (l *Layout) nodes() Set { return union(l.zones()) | l.loose }

// Width returns the number of nodes.
func (l *Layout) Width() int { return l.nodes().Len() }

// given returns the layout of the other nodes while this one is up. Its zone is
// then up too, so the rest of that zone fail only on their own.
func (l *Layout) given(node int) *Layout {
	var zones []Set
	loose := l.loose
	for _, zone := range l.zones() {
		if zone.Has(node) {
			loose |= zone
		} else {
			zones = append(zones, zone)
		}
	}
	return newLayout(zones, loose&^SetOf(node))
}

func (l *Layout) classOf(down Set) int {
	key := classKey{others: down.Len()}
	for size, zones := range l.bySize {
		for _, zone := range zones {
			if zone&^down == 0 {
				key.whole[size]++
				key.others -= zone.Len()
			}
		}
	}
	return l.index[key]
}

// chance returns the probability of one pattern of a class. All the nodes of a
// zone are down if it has failed, or else if each of them has.
func (l *Layout) chance(c class, odds Odds) float64 {
	nodeDown, zoneDown := prob.Complement(odds.Node), prob.Complement(odds.Zone)
	chance, up := math.Pow(nodeDown, float64(c.others)), l.loose.Len()-c.others
	for size, zones := range l.bySize {
		nodes, standing := zones[0].Len(), len(zones)-c.whole[size]
		allDown := zoneDown + odds.Zone*math.Pow(nodeDown, float64(nodes))
		chance *= math.Pow(allDown, float64(c.whole[size])) * math.Pow(odds.Zone, float64(standing))
		up += standing * nodes
	}
	return chance * math.Pow(odds.Node, float64(up))
}

// weight returns the probability of all the patterns of a class.
func (l *Layout) weight(c class, odds Odds) float64 { return c.patterns * l.chance(c, odds) }
