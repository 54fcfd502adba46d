package availability

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/strew/strew/internal/lab/rig/model"
)

// A shape is what is left of a placement when nodes and zones lose their names.
// For each zone it has the number of nodes, of replicas, of holders, and of nodes
// that are both. Reads or writes of one shape are equally available, so one probe
// of each shape stands for all placements.
type shape string

func (l *Layout) shapeOf(replicas, holders Set) shape {
	var zones [][]byte
	for _, zone := range l.zones() {
		zones = append(zones, []byte{byte(zone.Len()), byte((zone & replicas).Len()), byte((zone & holders).Len()), byte((zone & replicas & holders).Len())})
	}
	slices.SortFunc(zones, slices.Compare)
	return shape(slices.Concat(zones...))
}

func (l *Layout) inFullestZone(nodes Set) (most int) {
	for _, zone := range l.zones() {
		most = max(most, (zone & nodes).Len())
	}
	return most
}

// A Quota is the shape that a probe is to have, and the share of all placements
// that it stands for.
type Quota struct {
	shape shape
	share float64
}

const (
	// shapeDraws placements give a share a standard error below 0.008.
	shapeDraws = 4096
	// maxSearch placements include a shape that was drawn only once, but for a chance of e⁻⁸.
	maxSearch = 8 * shapeDraws
)

// find calls place until it returns a placement of the quota's shape, and returns
// the probe's weight. That is 0 if none came, as a bucket's partitions may lack a
// rare shape. The probe then lies as it was last placed.
func (q Quota) find(l *Layout, place func(try int) (replicas, holders Set)) (weight float64) {
	for try := range maxSearch {
		if l.shapeOf(place(try)) == q.shape {
			return q.share
		}
	}
	return 0
}

// Shapes finds out how often the real placement gives each shape, by drawing. It
// knows nothing of the planner's figures, and draws the same in every run.
type Shapes struct {
	cluster *model.Cluster
	layout  *Layout
	draws   map[int][]Set // by the number of nodes drawn
}

// NewShapes takes a cluster with zones, and the layout of all its nodes.
func NewShapes(c *model.Cluster, l *Layout) *Shapes {
	return &Shapes{cluster: c, layout: l, draws: map[int][]Set{}}
}

// seats returns the number of holders that a probe of reads or writes keeps.
func (s Series) seats() int {
	if s.Op == Write {
		return 0
	}
	return s.Plan.N
}

// HasOneShape reports whether a series of reads or writes can lie in only one way,
// as far as symmetry shows.
func (l *Layout) HasOneShape(s Series) bool {
	varies := func(drawn int) bool { return drawn > 0 && drawn < l.Width() }
	replicas, holders := varies(s.Plan.Replicas), varies(s.seats())
	if len(l.bySize) > 1 {
		return !replicas && !holders
	}
	return !replicas || !holders
}

// Cover gives a series of reads or writes a probe of each shape, and so up to most
// probes. It leaves the series as it is if that has only one shape, or more than most.
func (sh *Shapes) Cover(s Series, most int) Series {
	if sh.layout.HasOneShape(s) {
		return s
	}
	counts := map[shape]int{}
	replicas, holders := sh.drawn(s.Plan.Replicas), sh.drawn(s.seats())
	for i := range shapeDraws {
		// If g = n the two lists are one, so each takes another draw of it.
		counts[sh.layout.shapeOf(replicas[i], holders[(i+1)%shapeDraws])]++
	}
	if len(counts) == 1 || len(counts) > most {
		return s
	}
	shapes := slices.SortedFunc(maps.Keys(counts), func(a, b shape) int { return cmp.Or(counts[b]-counts[a], cmp.Compare(a, b)) })
	s.Probes = max(s.Probes, len(shapes))
	probes := map[shape]int{}
	for i := range s.Probes {
		probes[shapes[i%len(shapes)]]++
	}
	for i := range s.Probes {
		shape := shapes[i%len(shapes)]
		s.Quotas = append(s.Quotas, Quota{shape, float64(counts[shape]) / float64(shapeDraws*probes[shape])})
	}
	return s
}

func (sh *Shapes) drawn(nodes int) []Set {
	if sh.draws[nodes] == nil {
		random := rand.New(rand.NewPCG(uint64(nodes), 0))
		for range shapeDraws {
			sh.draws[nodes] = append(sh.draws[nodes], SetOf(sh.cluster.Draw(nodes, random)...))
		}
	}
	return sh.draws[nodes]
}
