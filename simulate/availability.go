package simulate

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/availability"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/model"
)

// AvailabilityOptions say what [RunAvailability] tries. Zero fields take their defaults.
type AvailabilityOptions struct {
	Cluster

	// Patterns is the most patterns of failed nodes to try. If there are more, it
	// is the size of the sample. By default every pattern of up to ten nodes is
	// tried, and on Model of up to seventeen.
	Patterns int
	// Objects is how many are read in each pattern. The default is 16, or with zones
	// up to 64 if there are that many ways for an object to lie in them.
	Objects int
	// Compare also measures the planner's runners-up.
	Compare bool
	// Brief leaves out the trials of each paper on its own, and the years on Model.
	Brief bool
	// Years is for Model alone.
	Years Years

	// Progress, if not nil, is called after each pattern.
	Progress func(done, all int)
}

// The most that a run can finish: patterns on real nodes, whose every write and
// repair is kept until the end, and operations on a model.
const (
	maxLivePatterns    = 1 << 13
	maxLiveOperations  = 2_000_000
	maxModelPatterns   = 1 << 22
	maxModelOperations = 2_000_000_000
	maxObjects         = 1000
)

// By default a run reads defaultObjects, and more only to have one of each shape.
const defaultObjects, maxDefaultObjects = 16, 64

// noUpkeep keeps the nodes from repairing or moving what the experiment has placed.
var noUpkeep = rig.Upkeep{Away: 1000 * time.Hour, Sweep: 1000 * time.Hour}

// RunAvailability starts a cluster, fails its nodes in one pattern after another,
// and in each reads, writes and repairs. A disagreement with the model is counted
// in the result, and is no error. Options that cannot work are refused before
// anything starts, with an error that matches client.ErrInvalid.
func RunAvailability(ctx context.Context, o AvailabilityOptions) (*AvailabilityResult, error) {
	return runAvailability(ctx, o, availability.Predict)
}

func runAvailability(ctx context.Context, o AvailabilityOptions, predict availability.Predictor) (*AvailabilityResult, error) {
	began := time.Now()
	pl, err := o.check()
	if err != nil {
		return nil, err
	}
	maxProbes := cmp.Or(o.Objects, maxDefaultObjects)
	if o.Objects = cmp.Or(o.Objects, defaultObjects); o.Objects < 1 || o.Objects > maxObjects {
		return nil, errkind.Invalid.Errorf("a run cannot read %d objects; give 1 to %d", o.Objects, maxObjects)
	}
	if err := o.Years.check(o, pl); err != nil {
		return nil, err
	}
	trials, err := chooseTrials(o, pl)
	if err != nil {
		return nil, err
	}
	spec, random := o.spec(noUpkeep), rand.New(rand.NewPCG(o.Seed, 0))
	layout, err := o.layout(spec, trials.series)
	if err != nil {
		return nil, err
	}
	if o.Zones > 0 && layout.Width() == o.Nodes {
		trials.cover(availability.NewShapes(model.New(spec), layout), maxProbes)
	}
	e := availability.Experiment{Nodes: o.Nodes, Layout: layout, Series: trials.series, Zones: spec.Zones, Predict: predict, Progress: o.Progress}
	budget, err := o.budget(e)
	if err != nil {
		return nil, err
	}
	e.Patterns = layout.Patterns(budget, o.odds(o.Goal.NodeAvailability()), random)

	var found *availability.Findings
	if o.On == Model {
		found, err = e.Run(ctx, &availability.Modelled{Cluster: model.New(spec), Layout: layout, Random: random})
	} else {
		found, err = o.runLive(ctx, e)
	}
	if err != nil {
		return nil, err
	}
	r := trials.conclude(e, found)
	if o.On == Model && !o.Brief {
		if r.Years, err = o.Years.run(ctx, o.Cluster, pl, random); err != nil {
			return nil, err
		}
	}
	r.Seconds = time.Since(began).Round(time.Millisecond).Seconds()
	return r, nil
}

// layout returns the nodes that the patterns span.
func (c Cluster) layout(spec rig.Spec, series []availability.Series) (*availability.Layout, error) {
	zoneOf := availability.WholeRoster(spec)
	if c.On == Model {
		zoneOf = availability.Span(spec, series)
	}
	if len(zoneOf) > availability.MaxWidth {
		return nil, errkind.Invalid.Errorf("an object of this plan lies on up to %d nodes, and a pattern spans at most %d; lower --max-pieces or --max-replicas", len(zoneOf), availability.MaxWidth)
	}
	return availability.NewLayout(zoneOf), nil
}

// odds returns those of the goal's zones, and of nodes that are up with probability p.
func (c Cluster) odds(p float64) availability.Odds {
	return availability.Odds{Node: p, Zone: c.Goal.ZoneAvailability()}
}

// budget returns how many patterns to try, or says why the run cannot be done.
func (o AvailabilityOptions) budget(e availability.Experiment) (int, error) {
	width := e.Layout.Width()
	budget, maxPatterns, maxOperations := 1<<10, maxLivePatterns, maxLiveOperations
	switch {
	case o.On == Model:
		budget, maxPatterns, maxOperations = 1<<17, maxModelPatterns, maxModelOperations
	case o.On != Memory && width > 10:
		budget = 256 // as each pattern of a sample starts several processes
	}
	if budget = cmp.Or(o.Patterns, budget); width < 31 {
		budget = min(budget, 1<<width)
	}
	probes := 0
	for _, s := range e.Series {
		probes += s.Probes
	}
	switch most := min(maxPatterns, maxOperations/probes); {
	case budget <= width:
		return 0, errkind.Invalid.Errorf("%d patterns leave out some numbers of failed nodes; give --patterns %d or more", budget, width+1)
	case budget > most:
		return 0, errkind.Invalid.Errorf("%d patterns of %d operations each are too many to finish on %s; give --patterns %d or fewer", budget, probes, o.On, most)
	}
	return budget, nil
}

func (o AvailabilityOptions) runLive(ctx context.Context, e availability.Experiment) (_ *availability.Findings, err error) {
	c, err := o.start(ctx, noUpkeep)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, c.Close()) }()
	subject, err := availability.Connect(ctx, c)
	if err != nil {
		return nil, err
	}
	defer subject.Close()
	return e.Run(ctx, subject)
}
