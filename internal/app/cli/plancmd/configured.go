package plancmd

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/outage"
	"github.com/strew/strew/plan"
)

// Configured asks the configured cluster about the bucket that the command line names.
type Configured func(cmd *cobra.Command) (Cluster, error)

// A Cluster is what planning needs of a running cluster and one of its buckets.
type Cluster struct {
	Roster plan.Roster
	Names  []cluster.NodeName // of the roster's members
	Goal   plan.Goal
	Plan   plan.Plan

	Measured Measurement
	Estimate outage.Estimate
	Together []outage.Group
	// Cautious returns the goal with the p and zone-p that the measurements justify.
	Cautious func(assumed plan.Goal) plan.Goal
}

// A Measurement is the share of the time that nodes were seen to be up.
type Measurement struct {
	ObservedSeconds float64 `json:"observed_seconds"` // 0 if there is no history
	Outages         int     `json:"outages"`
	Share           float64 `json:"share"`
	Error           float64 `json:"error"` // of Share
	// Low and High bound, at 95%, the p that such a history stands for.
	Low  float64 `json:"low"`
	High float64 `json:"high"`
}

// String says what was seen of all the nodes together.
func (m Measurement) String() string {
	if m.ObservedSeconds == 0 {
		return "no history yet"
	}
	return fmt.Sprintf("up %s of %s, so p is %s to %s with 95%% confidence",
		show.Uptime(m.Share), show.Seconds(m.ObservedSeconds), show.Uptime(m.Low), show.Uptime(m.High))
}

func (o *planOptions) forCluster(cmd *cobra.Command) (*planReport, error) {
	c, err := o.configured(cmd)
	if err != nil {
		return nil, fmt.Errorf("%w; or give --nodes to plan without a cluster", err)
	}
	var r *planReport
	if o.flags.Changed() || o.measured {
		r, err = o.replanned(c)
	} else {
		r, err = o.current(c)
	}
	if err != nil {
		return nil, err
	}
	for _, f := range r.allPlans() {
		if z := f.Zones; z != nil { // of a cluster, these two say only whether any one zone may fail
			z.ReadsSurvive, z.WritesSurvive = min(z.ReadsSurvive, 1), min(z.WritesSurvive, 1)
		}
	}
	return r, nil
}

func (o *planOptions) replanned(c Cluster) (*planReport, error) {
	goal, err := o.flags.Over(c.Goal)
	if err != nil {
		return nil, err
	}
	if !o.measured {
		return o.forRoster(c.Roster, goal)
	}
	return o.withMeasured(c, goal)
}

// RoundDown shortens a probability to some digits past its nines, and keeps it above 0.
func RoundDown(p float64, digits int) float64 {
	scale := math.Pow(10, float64(int(-math.Log10(1-p))+digits))
	return cmp.Or(math.Floor(p*scale+1e-6)/scale, p)
}

func (o *planOptions) current(c Cluster) (*planReport, error) {
	if err := c.Plan.Validate(len(c.Roster)); err != nil {
		return nil, cluster.PlanError(err)
	}
	// The roster may have changed since the plan was made. The bucket has its
	// plan all the same, even if nothing meets the goal now.
	others, rankErr := c.Roster.Rank(c.Goal, ranked)
	outdated := rankErr == nil && others[0] != c.Plan
	others = slices.DeleteFunc(others, func(pl plan.Plan) bool { return pl == c.Plan })
	r, err := o.report(append([]plan.Plan{c.Plan}, others...), c.Roster, c.Goal)
	if err != nil {
		return nil, err
	}
	r.current, r.Reachable = true, rankErr == nil
	if rankErr != nil {
		r.Warnings = append(r.Warnings, rankErr.Error())
	} else if outdated {
		r.Warnings = append(r.Warnings, "on today's roster the bucket's goal gives another plan, the first of the runners-up; strew bucket set takes it")
	}
	return r, nil
}
