package simulate

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"runtime"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/model"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/outage"
	"github.com/strew/strew/plan"
)

// A ForecastTrial asks how well a history of outages predicts the years after it, when
// failures come together. Each of its forecasts has a history and later years of its own.
type ForecastTrial struct {
	HistoryYears float64    `json:"history_years"`
	NextYears    float64    `json:"next_years"`
	Forecasts    []Forecast `json:"forecasts"`
}

// A Forecast is a plan that was chosen from one history, as `strew plan --history` does.
type Forecast struct {
	// What the history showed: its outages, the estimates, and how many groups of nodes
	// were found to fail together although they are not one zone.
	Outages int       `json:"outages"`
	P       float64   `json:"p"`
	ZoneP   float64   `json:"zone_p,omitzero"`
	Groups  int       `json:"groups"`
	Plan    plan.Plan `json:"plan"`

	// The plan's unavailability as three methods predict it from the history: by a model
	// in which nodes fail one by one, by the zone model, and by a replay. Without zones
	// the first two are the same.
	Independent float64 `json:"independent_unavailability"`
	Modelled    float64 `json:"modelled_unavailability"`
	Replayed    float64 `json:"replayed_unavailability"`
	// Measured is its unavailability in the next years.
	Measured float64 `json:"measured_unavailability"`
}

const (
	// forecasts is how many share the years of a run.
	forecasts = 20
	// forecastObjects is enough for the draw of their placements to add about 5% of error.
	forecastObjects = 256

	// A history is kept whole, with every set of nodes that were down together.
	maxHistoryYears, maxHistoryNodes, maxHistoryOutages = 100, 100, 200_000
)

func (y Years) checkHistory(o AvailabilityOptions, changesPerYear float64) error {
	most := min(maxHistoryYears, oneDigit(maxHistoryOutages/(changesPerYear/2*float64(o.Nodes))))
	switch {
	case y.History == 0:
	case o.Nodes > maxHistoryNodes:
		return errkind.Invalid.Errorf("a history is simulated for at most %d nodes, not %d; use fewer, or leave out --history-years", maxHistoryNodes, o.Nodes)
	case !(y.History*float64(plan.Year) >= float64(time.Hour)) || y.History > most:
		return errkind.Invalid.Errorf("a history of %g years cannot be simulated; give --history-years from 0.001 to %g", y.History, most)
	}
	return nil
}

func (y Years) forecast(ctx context.Context, c Cluster, rates model.FailureRates, random *rand.Rand) (*ForecastTrial, error) {
	trial := &ForecastTrial{HistoryYears: y.History, NextYears: y.Count / forecasts, Forecasts: make([]Forecast, forecasts)}
	running, ctx := errgroup.WithContext(ctx)
	running.SetLimit(runtime.GOMAXPROCS(0))
	for i := range trial.Forecasts {
		own := rand.New(rand.NewPCG(random.Uint64(), 0))
		running.Go(func() (err error) {
			if ctx.Err() != nil {
				return context.Cause(ctx)
			}
			trial.Forecasts[i], err = trial.try(ctx, c, rates, own)
			return err
		})
	}
	return trial, running.Wait()
}

func (t *ForecastTrial) try(ctx context.Context, c Cluster, rates model.FailureRates, random *rand.Rand) (Forecast, error) {
	spec := c.spec(rig.Upkeep{})
	simulated := model.New(spec)
	var nodes []cluster.Node
	for i, name := range simulated.Nodes() {
		nodes = append(nodes, cluster.Node{Name: name, Zone: spec.Zone(i)})
	}
	from := time.Unix(0, 0)
	until := from.Add(time.Duration(t.HistoryYears * float64(plan.Year)))
	log := simulated.LogOutages(rates, from, until, random)
	history, err := outage.FromIntervals(simulated.Nodes(), log, from, until)
	if err != nil {
		return Forecast{}, err
	}
	unknowing := c.Goal
	unknowing.P, unknowing.ZoneP = 0, 0 // only the history may tell them
	f, err := forecastFrom(history, nodes, unknowing)
	if err != nil {
		return f, err
	}
	f.Outages = len(log)

	objects, err := place(ctx, simulated, f.Plan, forecastObjects, random)
	if err != nil {
		return f, err
	}
	next, err := simulated.Live(ctx, objects, rates, t.NextYears, random)
	reads := c.Goal.ReadShare()
	f.Measured = reads*next.Unreadable.Mean + (1-reads)*next.Unwritable.Mean
	return f, err
}

// forecastFrom knows nothing of how the history came about.
func forecastFrom(history *outage.History, nodes []cluster.Node, goal plan.Goal) (f Forecast, err error) {
	views, roster := []outage.View{{History: history}}, cluster.RosterOf(nodes)
	fitted := outage.Measure(views, nodes).Fit(goal, roster)
	f.Plan, err = cluster.ChoosePlan(roster, fitted)
	if unreachable := (*plan.UnreachableError)(nil); errors.As(err, &unreachable) {
		fitted.Target = 0 // the most available plan is forecast instead
		f.Plan, err = cluster.ChoosePlan(roster, fitted)
	}
	if err != nil {
		return f, err
	}
	f.P, f.ZoneP, f.Groups = fitted.P, fitted.ZoneP, len(outage.Together(views, nodes))
	f.Modelled = roster.Predict(f.Plan, fitted).Unavailability

	independent := fitted
	independent.P, independent.ZoneP = fitted.P*cmp.Or(fitted.ZoneP, 1), 1
	f.Independent = roster.Predict(f.Plan, independent).Unavailability

	var names []cluster.NodeName
	for _, node := range nodes {
		names = append(names, node.Name)
	}
	f.Replayed = roster.Replay(f.Plan, history.Outages(names), goal.ReadShare()).Unavailability
	return f, nil
}
