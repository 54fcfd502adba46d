package availability

import (
	"context"
	"math/rand/v2"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/rig/model"
	"github.com/strew/strew/internal/model/cluster"
)

// Width returns the number of nodes that patterns span on a model cluster.
//
// In a large roster, the few nodes that fail at once almost never belong to one
// object, and no sample would see an outage. A pattern is then laid over each
// object's own nodes instead, and the others stay up.
func Width(nodes int, series []Series) int {
	own := 0
	for _, s := range series {
		if pl := s.Plan; s.Op != Write && pl.Replicas == nodes && pl.ReadQuorum == 1 && pl.N > 0 {
			own = max(own, pl.N) // any holder has the record
		} else {
			own = max(own, pl.N+pl.Replicas)
		}
	}
	if nodes <= max(min(2*own, MaxWidth), own, 10) {
		return nodes
	}
	return own
}

// Modelled is the subject that does no I/O.
type Modelled struct {
	Cluster *model.Cluster
	Width   int
	Random  *rand.Rand

	probes []modelProbe
}

type modelProbe struct {
	nodes    []int // by place in a pattern
	succeeds func() bool
}

var errTooFew error = errkind.Unavailable

// Prepare places an object for each probe.
func (m *Modelled) Prepare(ctx context.Context, series []Series, _ []Set) (probes []Probe, err error) {
	for i, s := range series {
		for j := 0; j < s.Probes && ctx.Err() == nil; j++ {
			o, err := m.Cluster.Place(s.Plan, m.Random)
			if err != nil {
				return nil, err
			}
			nodes, probe := m.span(o), Probe{Series: i}
			for place, node := range nodes {
				if slices.Contains(o.Replicas, node) {
					probe.Replicas |= SetOf(place)
				}
			}
			succeeds := o.Readable
			switch s.Op {
			case Write:
				succeeds = o.Writable
			case Repair:
				probe.Seat = (s.Seat + j) % s.Plan.N
				succeeds = func() bool { return o.Repairable(probe.Seat) }
			}
			for _, holder := range o.Holders {
				if s.Op != Write {
					probe.Holders = append(probe.Holders, slices.Index(nodes, holder))
				}
			}
			probes, m.probes = append(probes, probe), append(m.probes, modelProbe{nodes, succeeds})
		}
	}
	return probes, context.Cause(ctx)
}

// span returns the nodes that patterns stand for: the whole roster in its order,
// or else the object's own nodes and some others, shuffled.
func (m *Modelled) span(o *model.Object) []int {
	roster := len(m.Cluster.Nodes())
	nodes := m.Random.Perm(roster)
	if m.Width == roster {
		slices.Sort(nodes)
		return nodes
	}
	var span []int
	for _, node := range slices.Concat(o.Holders, o.Replicas, nodes) {
		if len(span) < m.Width && !slices.Contains(span, node) {
			span = append(span, node)
		}
	}
	m.Random.Shuffle(len(span), func(i, j int) { span[i], span[j] = span[j], span[i] })
	return span
}

// Try fails each probe's nodes in turn.
func (m *Modelled) Try(ctx context.Context, down Set, outcomes []error) error {
	for i, probe := range m.probes {
		for place := range down.All() {
			m.Cluster.SetDown(probe.nodes[place], true)
		}
		outcomes[i] = probe.try()
		for place := range down.All() {
			m.Cluster.SetDown(probe.nodes[place], false)
		}
	}
	return context.Cause(ctx)
}

func (p modelProbe) try() error {
	if p.succeeds() {
		return nil
	}
	return errTooFew
}

// TryZone fails a zone of the whole roster.
func (m *Modelled) TryZone(ctx context.Context, zone cluster.Zone, outcomes []error) error {
	m.Cluster.SetZoneDown(zone, true)
	defer m.Cluster.SetZoneDown(zone, false)
	for i, probe := range m.probes {
		outcomes[i] = probe.try()
	}
	return context.Cause(ctx)
}

// Audit finds nothing, as a model's operations leave nothing behind.
func (*Modelled) Audit(context.Context) ([]error, error) { return nil, nil }
