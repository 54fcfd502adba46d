package availability

import (
	"context"
	"errors"
	"fmt"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
)

// maxExamples bounds the mismatches that are put into words.
const maxExamples = 10

// An Experiment says what to try, and in which patterns.
type Experiment struct {
	Nodes    int     // of the roster
	Layout   *Layout // of the nodes that a pattern spans; see [Span]
	Series   []Series
	Patterns []Set
	Zones    []cluster.Zone // each is failed as a whole, after the patterns
	Predict  Predictor
	Progress func(done, all int) // of patterns; may be nil
}

// Findings are what an experiment saw.
type Findings struct {
	Series     []Finding
	Operations int
	Mismatches int
	Examples   []string // the first mismatches
}

// A Finding is what one series saw.
type Finding struct {
	Predicted, Measured Tally
	Mismatches          int
	InZones             []int // by zone, the probes that succeeded while it was down

	holder   Set
	repaired map[Set]bool // under GivenHolder, the patterns in which it succeeded
}

// Disagree notes a mismatch.
func (f *Findings) Disagree(format string, args ...any) {
	if f.Mismatches++; len(f.Examples) < maxExamples {
		f.Examples = append(f.Examples, fmt.Sprintf(format, args...))
	}
}

// Run carries out the experiment. Its error says that the cluster could not be
// set up or broken, never that an operation failed.
func (e Experiment) Run(ctx context.Context, subject Subject) (*Findings, error) {
	probes, err := subject.Prepare(ctx, e.Series, e.Patterns)
	if err != nil {
		return nil, fmt.Errorf("store the objects to try: %w", err)
	}
	r := &run{Experiment: e, probes: probes, outcomes: make([]error, len(probes))}
	if err := r.begin(); err != nil {
		return nil, err
	}
	for i, down := range e.Patterns {
		if err := subject.Try(ctx, down, r.outcomes); err != nil {
			return nil, err
		}
		if r.count(down); e.Progress != nil {
			e.Progress(i+1, len(e.Patterns))
		}
	}
	for z, zone := range e.Zones {
		if err := subject.TryZone(ctx, zone, r.outcomes); err != nil {
			return nil, err
		}
		r.countZone(z)
	}
	faults, err := subject.Audit(ctx)
	for _, found := range faults {
		r.found.Disagree("%v", found)
	}
	return &r.found, err
}

type run struct {
	Experiment
	probes   []Probe
	succeeds []func(Set) bool // by probe
	outcomes []error
	found    Findings
}

func (r *run) begin() error {
	for range r.Series {
		r.found.Series = append(r.found.Series, Finding{Predicted: newTally(r.Layout), Measured: newTally(r.Layout), InZones: make([]int, len(r.Zones))})
	}
	for _, probe := range r.probes {
		s, f := r.Series[probe.Series], &r.found.Series[probe.Series]
		succeeds, err := r.Predict(s, probe, r.Nodes)
		if err != nil {
			return err
		}
		if r.succeeds = append(r.succeeds, succeeds); s.GivenHolder {
			holder := probe.Holders[probe.Seat]
			others := r.Layout.given(holder)
			f.Predicted, f.Measured = newTally(others), newTally(others)
			f.holder, f.repaired = SetOf(holder), map[Set]bool{}
		}
		f.Predicted.addProbe(probe.Weight)
		f.Measured.addProbe(probe.Weight)
	}
	return nil
}

func (r *run) count(down Set) {
	classes := make([]int, len(r.Series))
	for i := range r.found.Series {
		if f := &r.found.Series[i]; down&f.holder == 0 {
			classes[i] = f.Measured.layout.classOf(down)
			f.Predicted.addPattern(classes[i])
			f.Measured.addPattern(classes[i])
		}
	}
	for i, outcome := range r.outcomes {
		f, expected := &r.found.Series[r.probes[i].Series], r.succeeds[i](down)
		r.found.Operations++
		if expected != (outcome == nil) || !clean(outcome) {
			f.Mismatches++
			r.found.Disagree("%s with %s: the model says that it %s, and %s", r.describe(i), r.name(down), verb(expected), tell(outcome))
		}
		if down&f.holder != 0 {
			continue
		}
		class, weight := classes[r.probes[i].Series], r.probes[i].Weight
		if !expected {
			f.Predicted.addFailure(class, weight)
		}
		if outcome != nil {
			f.Measured.addFailure(class, weight)
		} else if f.repaired != nil {
			f.repaired[down] = true
		}
	}
}

func (r *run) countZone(zone int) {
	for i, outcome := range r.outcomes {
		switch r.found.Operations++; {
		case outcome == nil:
			r.found.Series[r.probes[i].Series].InZones[zone]++
		case !clean(outcome):
			r.found.Disagree("%s with %s down: %s", r.describe(i), r.Zones[zone], tell(outcome))
		}
	}
}

func clean(outcome error) bool { return outcome == nil || errors.Is(outcome, errkind.Unavailable) }

func verb(succeeds bool) string {
	if succeeds {
		return "succeeds"
	}
	return "is unavailable"
}

func tell(outcome error) string {
	if outcome == nil {
		return "it succeeded"
	}
	return fmt.Sprintf("it ended with exit code %d: %v", errkind.Of(outcome), outcome)
}

func (r *run) describe(i int) string {
	probe := r.probes[i]
	s := r.Series[probe.Series]
	what := fmt.Sprintf("a %s (%s, r = %d of %s", s.Op, s.Plan.Scheme, s.Plan.ReadQuorum, r.list(probe.Replicas))
	if len(probe.Holders) > 0 {
		what += fmt.Sprintf("; need = %d of %s", s.Plan.Need(), r.list(SetOf(probe.Holders...)))
	}
	if s.Op == Write && s.Fallback > 0 {
		what += fmt.Sprintf("; fallback m′ = %d", s.Fallback)
	}
	if s.Op == Repair {
		what += fmt.Sprintf("; seat %d on %s", probe.Seat, rig.NodeName(probe.Holders[probe.Seat]))
	}
	return what + ")"
}

func (r *run) name(down Set) string {
	if down == 0 {
		return "no node down"
	}
	return r.list(down) + " down"
}

func (*run) list(s Set) string {
	var names []cluster.NodeName
	for node := range s.All() {
		names = append(names, rig.NodeName(node))
	}
	return peers.List(names)
}

// MinimalRepairSets counts, by size, the sets of other nodes with which the seat
// was repaired, and without any one of which it was not. It takes a series with
// GivenHolder that was tried in every pattern.
func (f Finding) MinimalRepairSets() map[int]int {
	bySize := map[int]int{}
	others := f.Measured.layout.nodes()
	for down := range f.repaired {
		up, minimal := others&^down, true
		for node := range up.All() {
			minimal = minimal && !f.repaired[down|SetOf(node)]
		}
		if minimal {
			bySize[up.Len()]++
		}
	}
	return bySize
}
