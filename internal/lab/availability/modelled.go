package availability

import (
	"context"
	"math/rand/v2"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/rig/model"
	"github.com/strew/strew/internal/model/cluster"
)

// Modelled is the subject that does no I/O.
type Modelled struct {
	Cluster *model.Cluster
	Layout  *Layout
	Random  *rand.Rand

	probes []modelProbe
}

type modelProbe struct {
	nodes    []int // by place in a pattern
	vacant   Set
	succeeds func() bool
}

var errTooFew error = errkind.Unavailable

// Prepare places an object for each probe.
func (m *Modelled) Prepare(ctx context.Context, series []Series, _ []Set) (probes []Probe, err error) {
	for i, s := range series {
		for j := 0; j < s.Probes && ctx.Err() == nil; j++ {
			o, weight, err := m.place(s, j)
			if err != nil {
				return nil, err
			}
			nodes, probe := m.span(s, o), Probe{Series: i, Weight: weight}
			for place, node := range nodes {
				if slices.Contains(o.Replicas, node) {
					probe.Replicas |= SetOf(place)
				}
				if node == vacant {
					probe.Vacant |= SetOf(place)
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
			probes, m.probes = append(probes, probe), append(m.probes, modelProbe{nodes, probe.Vacant, succeeds})
		}
	}
	return probes, context.Cause(ctx)
}

// place returns the object of a series' probe, and the probe's weight.
func (m *Modelled) place(s Series, probe int) (o *model.Object, weight float64, err error) {
	if o, err = m.Cluster.Place(s.Plan, m.Random); err != nil || s.Quotas == nil {
		return o, 1, err
	}
	weight = s.Quotas[probe].find(m.Layout, func(int) (replicas, holders Set) {
		o.Replicas, o.Holders = m.Cluster.Draw(s.Plan.Replicas, m.Random), m.Cluster.Draw(s.Plan.N, m.Random)
		return SetOf(o.Replicas...), SetOf(o.Holders[:s.seats()]...)
	})
	return o, weight, nil
}

// Try fails each probe's nodes in turn.
func (m *Modelled) Try(ctx context.Context, down Set, outcomes []error) error {
	for i, probe := range m.probes {
		for place := range (down &^ probe.vacant).All() {
			m.Cluster.SetDown(probe.nodes[place], true)
		}
		outcomes[i] = probe.try()
		for place := range (down &^ probe.vacant).All() {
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
