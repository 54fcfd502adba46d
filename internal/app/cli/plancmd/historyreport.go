package plancmd

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/strew/strew/internal/base/prob"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/outage"
	"github.com/strew/strew/plan"
)

const (
	// replayedPlans is how far down the ranking a plan that did better in the replay is looked for.
	replayedPlans = 32
	// With more sets of nodes that were down than maxSearchedSets, only the plans shown are replayed.
	maxSearchedSets = 2000
	// fittedDigits is how many digits past its nines an estimate keeps.
	fittedDigits = 3
)

// historyReport is the answer of `plan --history`.
type historyReport struct {
	Period    historyPeriod `json:"period"`
	Outages   int           `json:"outages"` // after merging
	NodesFrom nodeSource    `json:"nodes_from"`
	Nodes     int           `json:"nodes"`
	Zones     int           `json:"zones,omitzero"`
	Roster    []historyNode `json:"roster"`

	// The estimates, and the availabilities that the plans were chosen with.
	NodeEstimate historyEstimate  `json:"node_estimate"`
	ZoneEstimate *historyEstimate `json:"zone_estimate,omitzero"`
	P            float64          `json:"p"`
	ZoneP        float64          `json:"zone_p,omitzero"`
	AssumedP     float64          `json:"assumed_p,omitzero"` // an inventory has one for each node
	AssumedZoneP float64          `json:"assumed_zone_p,omitzero"`
	Together     []Group          `json:"fail_together"`

	Reads     float64        `json:"reads"`
	Target    float64        `json:"target,omitzero"`
	Reachable bool           `json:"reachable"`
	Message   string         `json:"message,omitzero"`
	Plans     []replayedPlan `json:"plans"` // the first is the one chosen
	Warnings  []string       `json:"warnings"`

	unreachable error
}

type historyNode struct {
	Name        cluster.NodeName `json:"name,omitzero"` // none for a node that only --nodes counts
	Zone        string           `json:"zone,omitzero"`
	Outages     int              `json:"outages"`
	DownSeconds float64          `json:"down_seconds"`
}

type historyEstimate struct {
	Outages int     `json:"outages"`
	Share   float64 `json:"share"`
	Low     float64 `json:"low"`
	High    float64 `json:"high"`
}

// A role is why a plan is among the candidates.
type role string

const (
	roleChosen   role = "chosen"
	roleRunnerUp role = "runner_up"
	roleBest     role = "best_in_replay"
	roleAssumed  role = "without_history"
	roleCurrent  role = "current"
)

type replayedPlan struct {
	Roles []role `json:"roles"`
	plan.Plan
	W         int     `json:"w"`
	FallbackM int     `json:"fallback_m"`
	Overhead  float64 `json:"overhead"`
	// Promised is by the model as it was assumed, Predicted by the model with the
	// estimates, and Delivered by the replay.
	Promised  downtime `json:"promised"`
	Predicted downtime `json:"predicted"`
	Delivered downtime `json:"delivered"`
	MetTarget *bool    `json:"met_target,omitzero"`
}

type downtime struct {
	Read    float64 `json:"read_unavailability"`
	Write   float64 `json:"write_unavailability"`
	Overall float64 `json:"unavailability"`
	Seconds float64 `json:"downtime_seconds_per_year"`
	Error   float64 `json:"unavailability_error,omitzero"` // of Overall, if that is an estimate
}

func downtimeOf(p plan.Prediction) downtime {
	return downtime{p.ReadUnavailability, p.WriteUnavailability, p.Unavailability, p.Unavailability * plan.Year.Seconds(), p.Error}
}

func replayHistory(ctx context.Context, s *subject, history *outage.History, period historyPeriod) (*historyReport, error) {
	r := &historyReport{
		Period: period, NodesFrom: s.source, Nodes: len(s.roster), Zones: s.roster.Zones(),
		Reads: s.goal.ReadShare(), Target: s.goal.Target, Reachable: true, Together: []Group{},
	}
	fitted := r.estimate(s, history)
	count := replayedPlans
	if len(history.Down) > maxSearchedSets {
		count = ranked
	}
	plans, err := s.roster.Rank(fitted, count)
	if unreachable := (*plan.UnreachableError)(nil); errors.As(err, &unreachable) {
		r.unreachable = fmt.Errorf("with the availability that the history shows: %w", cluster.PlanError(err))
		r.Reachable, r.Message = false, unreachable.Error()
		untargeted := fitted
		untargeted.Target = 0
		plans, err = s.roster.Rank(untargeted, count)
	}
	if err != nil {
		return nil, cluster.PlanError(err)
	}
	c := candidates{subject: s, fitted: fitted, outages: history.Outages(s.names), replays: map[plan.Plan]plan.Prediction{}}
	if r.Plans, err = c.describe(ctx, plans); err != nil {
		return nil, err
	}
	r.Warnings = s.roster.Warnings(plans[0], fitted)
	if r.Target != 0 && r.Reachable && !*r.Plans[0].MetTarget {
		r.Warnings = append(r.Warnings, fmt.Sprintf("the chosen plan reaches %s in the model, but would have missed it in this history", show.Percent(r.Target)))
	}
	return r, nil
}

// estimate describes the history, and returns the goal with the availabilities that it shows.
func (r *historyReport) estimate(s *subject, history *outage.History) plan.Goal {
	var nodes []cluster.Node
	for i, name := range s.names {
		zone, seen := s.roster[i].Zone, history.Nodes[name]
		nodes = append(nodes, cluster.Node{Name: name, Zone: cluster.Zone(zone)})
		if strings.HasPrefix(string(name), unlistedPrefix) {
			name = ""
		}
		r.Roster = append(r.Roster, historyNode{name, strings.Join(strings.Fields(zone), " "), seen.Outages, seen.Down.Seconds()})
		r.Outages += seen.Outages
	}
	views := []outage.View{{History: history}}
	for _, g := range outage.Together(views, nodes) {
		r.Together = append(r.Together, Group{g.Nodes, g.Times, g.ByChance})
	}
	e := outage.Measure(views, nodes)
	r.NodeEstimate = historyEstimate{e.Node.Outages, e.Node.Share, e.Node.Low, e.Node.High}
	if e.Zone.Observed > 0 {
		r.ZoneEstimate = &historyEstimate{e.Zone.Outages, e.Zone.Share, e.Zone.Low, e.Zone.High}
	}

	assumed := s.goal
	if s.inventory == nil {
		r.AssumedP = assumed.NodeAvailability()
	} else {
		assumed.P = s.leastP
	}
	fitted := e.Fit(assumed, s.roster)
	fitted.P = RoundDown(fitted.P, fittedDigits)
	if fitted.ZoneP != 0 && fitted.ZoneP != 1 {
		fitted.ZoneP = RoundDown(fitted.ZoneP, fittedDigits)
	}
	r.P = fitted.P
	if r.Zones > 0 {
		r.ZoneP, r.AssumedZoneP = fitted.ZoneAvailability(), s.assumedZoneP()
	}
	return fitted
}

// candidates gathers the plans that are worth comparing.
type candidates struct {
	*subject
	fitted  plan.Goal
	outages []plan.Outage
	replays map[plan.Plan]plan.Prediction
	rows    []replayedPlan
}

// describe takes the plans as the fitted model ranks them.
func (c *candidates) describe(ctx context.Context, plans []plan.Plan) ([]replayedPlan, error) {
	c.list(plans[0], roleChosen)
	for _, pl := range plans[1:min(len(plans), ranked)] {
		c.list(pl, roleRunnerUp)
	}
	if assumed, err := c.choose(); err == nil { // the assumptions may not reach the target
		c.list(assumed, roleAssumed)
		plans = append(plans, assumed)
	}
	if c.source == fromCluster && c.current.Validate(len(c.roster)) == nil {
		c.list(c.current, roleCurrent)
		plans = append(plans, c.current)
	}
	for _, pl := range plans {
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		c.replays[pl] = c.roster.Replay(pl, c.outages, c.goal.ReadShare())
	}
	if best := c.bestInReplay(plans); best != plans[0] {
		c.list(best, roleBest)
	}
	for i := range c.rows {
		row := &c.rows[i]
		promised, err := c.promise(row.Plan)
		if err != nil {
			return nil, cluster.PlanError(err)
		}
		row.Promised, row.Predicted, row.Delivered = downtimeOf(promised), downtimeOf(c.roster.Predict(row.Plan, c.fitted)), downtimeOf(c.replays[row.Plan])
		if c.goal.Target != 0 {
			row.MetTarget = new(c.meetsTarget(row.Plan))
		}
	}
	return c.rows, nil
}

func (c *candidates) list(pl plan.Plan, why role) {
	// The design has no bearing on availability, and may differ with p.
	i := slices.IndexFunc(c.rows, func(row replayedPlan) bool {
		row.Design = pl.Design
		return row.Plan == pl
	})
	if i < 0 {
		i = len(c.rows)
		c.rows = append(c.rows, replayedPlan{Plan: pl, W: pl.WriteQuorum(), FallbackM: c.roster.Fallback(pl), Overhead: pl.Overhead()})
	}
	c.rows[i].Roles = append(c.rows[i].Roles, why)
}

func (c *candidates) meetsTarget(pl plan.Plan) bool {
	return c.goal.Target != 0 && !prob.Less(prob.Complement(c.goal.Target), c.replays[pl].Unavailability)
}

// bestInReplay returns the first plan that met the target, or else the first of those that were down least.
func (c *candidates) bestInReplay(plans []plan.Plan) plan.Plan {
	best := plans[0]
	for _, pl := range plans {
		if c.meetsTarget(pl) {
			return pl
		}
		if prob.Less(c.replays[pl].Unavailability, c.replays[best].Unavailability) {
			best = pl
		}
	}
	return best
}
