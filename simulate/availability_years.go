package simulate

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/prob"
	"github.com/strew/strew/internal/lab/availability"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/model"
	"github.com/strew/strew/plan"
)

// Years says how time passes on a [Model]. Zero fields take their defaults.
type Years struct {
	Count  float64       // by default what takes a second or two, up to 1,000
	Outage time.Duration // the mean length of a node's outage; an hour
	// Together is the share of the downtime in which a whole zone is down, or
	// without zones a third of the nodes; 0.1.
	Together float64
	// DiskFailure is the probability that a disk fails within a year; 0.02.
	DiskFailure float64
	// RepairTime is the mean time until a disk's contents are rebuilt; 24 hours.
	// Slow repair takes 30 times as long.
	RepairTime time.Duration
	// History, if not 0, adds a [ForecastTrial] with histories of so many years.
	History float64
}

const (
	slowRepair = 30
	// The work of a scenario is counted in updates of one object.
	workOfEvent, usualWork, maxWork = 20, 5e7, 5e10
)

func objectsFor(nodes int) int { return min(max(nodes, 32), 1024) }

// check fills in the defaults.
func (y *Years) check(o AvailabilityOptions, pl plan.Plan) error {
	if o.On != Model || o.Brief {
		if *y != (Years{}) {
			return errkind.Invalid.Errorf("years pass only in a full run on a model; use --on model, without --brief")
		}
		return nil
	}
	y.Outage, y.RepairTime = cmp.Or(y.Outage, time.Hour), cmp.Or(y.RepairTime, 24*time.Hour)
	y.Together, y.DiskFailure = cmp.Or(y.Together, 0.1), cmp.Or(y.DiskFailure, 0.02)
	switch {
	case y.Outage < time.Second || y.RepairTime < time.Second || max(y.Outage, y.RepairTime) > plan.Year:
		return errkind.Invalid.Errorf("an outage of %s or a repair of %s cannot be simulated; give times from a second to a year", y.Outage, y.RepairTime)
	case !prob.Closed(y.Together) || !prob.Open(y.DiskFailure):
		return errkind.Invalid.Errorf("the share of downtime that comes together and the disks' failure rate are %g and %g; give them between 0 and 1", y.Together, y.DiskFailure)
	case !(y.Count >= 0):
		return errkind.Invalid.Errorf("%g years cannot pass; give a positive number", y.Count)
	}
	changes := model.FailureRates{P: o.Goal.NodeAvailability(), Outage: y.Outage, DiskFailure: y.DiskFailure}.ChangesPerYear()
	yearly := changes * float64(workOfEvent*o.Nodes+objectsFor(o.Nodes)*(pl.N+pl.Replicas))
	if y.Count = cmp.Or(y.Count, oneDigit(min(usualWork/yearly, 1000))); y.Count*yearly > maxWork {
		return errkind.Invalid.Errorf("%g years of %d nodes are too many to finish; give --years %g or fewer", y.Count, o.Nodes, oneDigit(maxWork/yearly))
	}
	return y.checkHistory(o, changes)
}

// oneDigit rounds down to one significant digit.
func oneDigit(x float64) float64 {
	exponent := int(math.Floor(math.Log10(x) + 1e-12))
	if exponent < 0 {
		return math.Floor(x*math.Pow10(-exponent)) / math.Pow10(-exponent)
	}
	return math.Floor(x/math.Pow10(exponent)) * math.Pow10(exponent)
}

func (y Years) run(ctx context.Context, c Cluster, pl plan.Plan, random *rand.Rand) (*YearsTrial, error) {
	nodes := model.New(c.spec(rig.Upkeep{}))
	objects, err := place(ctx, nodes, pl, objectsFor(c.Nodes), random)
	if err != nil {
		return nil, err
	}
	independent := model.FailureRates{P: c.Goal.NodeAvailability(), Outage: y.Outage}
	together, prompt := independent, independent
	together.Together, together.Groups = y.Together, cmp.Or(c.Zones, min(3, c.Nodes))
	prompt.DiskFailure, prompt.RepairTime = y.DiskFailure, y.RepairTime
	slow := prompt
	slow.RepairTime *= slowRepair

	group := "a whole zone"
	if c.Zones == 0 {
		group = "a third of the nodes at once"
	}
	allRates := []model.FailureRates{independent, together, prompt, slow}
	trial := &YearsTrial{Years: y.Count, Objects: len(objects), Scenarios: []Scenario{
		{Name: "independent", Description: fmt.Sprintf("nodes fail one by one, for %s on average", inWords(y.Outage))},
		{Name: "together", Description: fmt.Sprintf("%.4g%% of the same downtime takes %s", 100*y.Together, group)},
		{Name: "repair", Description: fmt.Sprintf("%.4g%% of disks a year fail as well, and are rebuilt in %s", 100*y.DiskFailure, inWords(prompt.RepairTime))},
		{Name: "slow repair", Description: fmt.Sprintf("those disks are rebuilt in %s", inWords(slow.RepairTime))},
	}}
	planned := c.predict(pl, availability.Independent(independent.P))
	var running errgroup.Group
	for i, rates := range allRates {
		own := rand.New(rand.NewPCG(random.Uint64(), 0))
		running.Go(func() error {
			h, err := nodes.Live(ctx, objects, rates, y.Count, own)
			s := &trial.Scenarios[i]
			s.Read, s.Write = figuresOf(h.Unreadable, planned.ReadUnavailability), figuresOf(h.Unwritable, planned.WriteUnavailability)
			s.Outages, s.Losses = h.Outages, h.Losses
			return err
		})
	}
	if err := running.Wait(); err != nil || y.History == 0 {
		return trial, err
	}
	trial.Forecast, err = y.forecast(ctx, c, together, random)
	return trial, err
}

func place(ctx context.Context, nodes *model.Cluster, pl plan.Plan, count int, random *rand.Rand) (objects []*model.Object, err error) {
	objects = make([]*model.Object, count)
	for i := range objects {
		if objects[i], err = nodes.Place(pl, random); err != nil || ctx.Err() != nil {
			return nil, cmp.Or(err, context.Cause(ctx))
		}
	}
	return objects, nil
}

func figuresOf(s model.Share, planned float64) Figures {
	return Figures{Predicted: planned, Planned: planned, Measured: s.Mean, Low: s.Low, High: s.High}
}

func inWords(d time.Duration) string {
	switch hours := d.Hours(); {
	case hours >= 48:
		return fmt.Sprintf("%.4g days", hours/24)
	case hours == 1:
		return "an hour"
	case hours > 1:
		return fmt.Sprintf("%.4g hours", hours)
	}
	return d.String()
}
