package plancmd

import (
	"cmp"
	"errors"

	"github.com/spf13/cobra"

	"github.com/strew/strew/dispersal"
	"github.com/strew/strew/internal/app/plantext"
	"github.com/strew/strew/internal/base/prob"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/plan"
)

// ranked is the number of plans shown: the best and its runners-up.
const ranked = 4

// planReport is the answer of `plan`.
type planReport struct {
	planFigures
	JointFailures
	Nodes           int           `json:"nodes"`
	P               float64       `json:"p"`
	Reads           float64       `json:"reads"`
	Target          float64       `json:"target,omitzero"`
	Reachable       bool          `json:"reachable"`
	DiskFailureRate float64       `json:"disk_failure_rate"`
	RepairHours     float64       `json:"repair_hours"`
	ZoneLossRate    *float64      `json:"zone_loss_rate,omitzero"`
	Secrecy         *secrecy      `json:"secrecy,omitzero"`
	Assumes         string        `json:"assumes,omitzero"` // what an inventory's figures leave out
	Measured        *Measurement  `json:"measured,omitzero"`
	Cost            float64       `json:"cost,omitzero"`
	Rows            []purchase    `json:"rows,omitzero"`
	RunnersUp       []planFigures `json:"runners_up"`
	Warnings        []string      `json:"warnings"`

	roster    plan.Roster
	goal      plan.Goal
	assumed   plan.Goal // the goal before measurements replaced its p and zone-p
	inventory bool
	current   bool // the plan is the bucket's own, and perhaps no longer the best
}

type planFigures struct {
	plan.Plan
	W                   int     `json:"w"`
	Overhead            float64 `json:"overhead"`
	ReadUnavailability  float64 `json:"read_unavailability"`
	WriteUnavailability float64 `json:"write_unavailability"`
	Unavailability      float64 `json:"unavailability"`
	Error               float64 `json:"unavailability_error,omitzero"` // 0 if the figures are exact
	DowntimeSeconds     float64 `json:"downtime_seconds_per_year"`
	RepairProbability   float64 `json:"repair_probability"`
	ReadsSurvive        int     `json:"reads_survive"`
	WritesSurvive       int     `json:"writes_survive"`
	Weakest             string  `json:"weakest"`
	Parts               []part  `json:"parts"`
	YearlyLoss          float64 `json:"yearly_loss"`

	// These are nil without zones.
	Zones     *zoneFigures `json:"zones,omitzero"`
	FallbackM *int         `json:"fallback_m,omitzero"`

	predicted plan.Prediction
}

type part struct {
	Name           string  `json:"name"`
	Unavailability float64 `json:"unavailability"`
}

type purchase struct {
	Nodes int     `json:"nodes"`
	P     float64 `json:"p"`
	Cost  float64 `json:"cost"`
	plan.Plan
	W        int     `json:"w"`
	Overhead float64 `json:"overhead"`
}

func (o *planOptions) forNodes(goal plan.Goal) (*planReport, error) {
	roster, err := EvenRoster(int(o.nodes), int(o.zones))
	if err != nil {
		return nil, err
	}
	return o.forRoster(roster, goal)
}

func (o *planOptions) forRoster(roster plan.Roster, goal plan.Goal) (*planReport, error) {
	plans, err := roster.Rank(goal, ranked)
	if err != nil {
		return nil, cluster.PlanError(err)
	}
	return o.report(plans, roster, goal)
}

func (o *planOptions) cheapest(goal plan.Goal) (*planReport, error) {
	all, best, err := plan.Cheapest(goal, plan.Market{Cost: o.cost.function, MaxNodes: int(o.nodes), MinP: float64(o.minP)})
	if err != nil {
		return nil, cluster.PlanError(err)
	}
	goal.P = best.P
	r, err := o.report([]plan.Plan{best.Plan}, plan.EvenRoster(best.Nodes, 0), goal)
	if err != nil {
		return nil, err
	}
	r.Cost = best.Cost
	for _, row := range all {
		r.Rows = append(r.Rows, purchase{row.Nodes, row.P, row.Cost, row.Plan, row.Plan.WriteQuorum(), row.Plan.Overhead()})
	}
	return r, nil
}

// report describes plans[0] on equal nodes, with the others as its runners-up.
func (o *planOptions) report(plans []plan.Plan, roster plan.Roster, goal plan.Goal) (*planReport, error) {
	r, err := o.reportWith(plans, roster, goal, func(pl plan.Plan) (plan.Prediction, error) { return roster.Predict(pl, goal), nil })
	if err == nil && r.Zones != nil {
		r.Secrecy = describeSecrecy(r.planFigures, roster, roster.Secrecy(r.Plan, goal))
	}
	return r, err
}

type predictor func(plan.Plan) (plan.Prediction, error)

// reportWith takes the availabilities from predict, and all else from the roster.
func (o *planOptions) reportWith(plans []plan.Plan, roster plan.Roster, goal plan.Goal, predict predictor) (*planReport, error) {
	var all []planFigures
	for _, pl := range plans {
		predicted, err := predict(pl)
		loss, lossErr := roster.YearlyLoss(pl, float64(o.failureRate), float64(o.zoneLoss), o.repairTime)
		if err = cmp.Or(err, lossErr); err != nil {
			return nil, cluster.PlanError(err)
		}
		parts, survives := partsOf(pl, predicted), roster.Survives(pl)
		f := planFigures{
			Plan:                pl,
			W:                   pl.WriteQuorum(),
			Overhead:            pl.Overhead(),
			ReadUnavailability:  predicted.ReadUnavailability,
			WriteUnavailability: predicted.WriteUnavailability,
			Unavailability:      predicted.Unavailability,
			Error:               predicted.Error,
			DowntimeSeconds:     predicted.Unavailability * plan.Year.Seconds(),
			RepairProbability:   predicted.RepairProbability,
			ReadsSurvive:        survives.ReadNodes,
			WritesSurvive:       survives.WriteNodes,
			Weakest:             weakest(parts).Name,
			Parts:               parts,
			YearlyLoss:          loss,
			predicted:           predicted,
		}
		if zones := roster.Zones(); zones > 0 {
			f.Zones = describeZones(zones, goal.ZoneAvailability(), survives.ReadZones, survives.WriteZones)
			f.FallbackM = new(roster.Fallback(pl))
		}
		all = append(all, f)
	}
	r := &planReport{
		planFigures:     all[0],
		Nodes:           len(roster),
		P:               goal.NodeAvailability(),
		Reads:           goal.ReadShare(),
		Target:          goal.Target,
		Reachable:       true,
		DiskFailureRate: float64(o.failureRate),
		RepairHours:     o.repairTime.Hours(),
		RunnersUp:       all[1:],
		Warnings:        append([]string{}, plantext.Warnings(plans[0], roster, goal)...),
		roster:          roster,
		goal:            goal,
	}
	if r.Zones != nil {
		r.ZoneLossRate = new(float64(o.zoneLoss))
	}
	return r, nil
}

// allPlans returns the plan and its runners-up.
func (r *planReport) allPlans() []*planFigures {
	all := []*planFigures{&r.planFigures}
	for i := range r.RunnersUp {
		all = append(all, &r.RunnersUp[i])
	}
	return all
}

func partsOf(pl plan.Plan, predicted plan.Prediction) []part {
	record := part{"record", predicted.RecordUnavailability}
	switch pl.Scheme {
	case plan.Replicate:
		return []part{record}
	case plan.Share:
		return []part{{"subshares", predicted.KeyUnavailability}, record}
	}
	return []part{{"pieces", predicted.PiecesUnavailability}, {"key", predicted.KeyUnavailability}, record}
}

// weakest returns the first of the parts that are unavailable most often.
func weakest(parts []part) part {
	worst := parts[0]
	for _, p := range parts {
		if prob.Less(worst.Unavailability, p.Unavailability) {
			worst = p
		}
	}
	return worst
}

// reportFailure returns err, having first printed the document that --json
// promises when a target is out of reach.
func reportFailure(cmd *cobra.Command, err error) error {
	var e *plan.UnreachableError
	if !errors.As(err, &e) || !show.WantsJSON(cmd) {
		return err
	}
	return errors.Join(err, show.JSON(cmd.OutOrStdout(), struct {
		Reachable       bool               `json:"reachable"`
		Target          float64            `json:"target"`
		Unavailability  float64            `json:"unavailability"`
		NodesNeeded     int                `json:"nodes_needed,omitzero"`
		LimitNeeded     int                `json:"limit_needed,omitzero"`
		PNeeded         float64            `json:"p_needed,omitzero"`
		ZonesNeeded     int                `json:"zones_needed,omitzero"`
		ZoneNodesNeeded int                `json:"zone_nodes_needed,omitzero"`
		ZonePNeeded     float64            `json:"zone_p_needed,omitzero"`
		OverheadNeeded  dispersal.Overhead `json:"max_overhead_needed,omitzero"`
		Message         string             `json:"message"`
	}{false, e.Target, e.Unavailability, e.Nodes, e.Limit, e.P, e.Zones, e.ZoneNodes, e.ZoneP, e.MaxOverhead, e.Error()}))
}
