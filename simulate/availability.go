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
	// Objects is how many are read in each pattern; 16 by default.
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
	if o.Objects = cmp.Or(o.Objects, 16); o.Objects < 1 || o.Objects > maxObjects {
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
	e := availability.Experiment{Nodes: o.Nodes, Width: o.Nodes, Series: trials.series, Zones: spec.Zones, Predict: predict, Progress: o.Progress}
	if o.On == Model {
		e.Width = availability.Width(o.Nodes, e.Series)
	}
	budget, err := o.budget(e)
	if err != nil {
		return nil, err
	}
	e.Patterns = availability.Patterns(e.Width, budget, random)

	var found *availability.Findings
	if o.On == Model {
		found, err = e.Run(ctx, &availability.Modelled{Cluster: model.New(spec), Width: e.Width, Random: random})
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

// budget returns how many patterns to try, or says why the run cannot be done.
func (o AvailabilityOptions) budget(e availability.Experiment) (int, error) {
	if e.Width > availability.MaxWidth {
		return 0, errkind.Invalid.Errorf("an object of this plan lies on up to %d nodes, and a pattern spans at most %d; lower --max-pieces or --max-replicas", e.Width, availability.MaxWidth)
	}
	budget, maxPatterns, maxOperations := 1<<10, maxLivePatterns, maxLiveOperations
	switch {
	case o.On == Model:
		budget, maxPatterns, maxOperations = 1<<17, maxModelPatterns, maxModelOperations
	case o.On != Memory && e.Width > 10:
		budget = 256 // as each pattern of a sample starts several processes
	}
	if budget = cmp.Or(o.Patterns, budget); e.Width < 31 {
		budget = min(budget, 1<<e.Width)
	}
	probes := 0
	for _, s := range e.Series {
		probes += s.Probes
	}
	switch most := min(maxPatterns, maxOperations/probes); {
	case budget <= e.Width:
		return 0, errkind.Invalid.Errorf("%d patterns leave out some numbers of failed nodes; give --patterns %d or more", budget, e.Width+1)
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
