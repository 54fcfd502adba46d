package plancmd

import (
	"cmp"
	"errors"

	"github.com/spf13/cobra"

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
	Nodes           int           `json:"nodes"`
	P               float64       `json:"p"`
	Reads           float64       `json:"reads"`
	Target          float64       `json:"target,omitzero"`
	Reachable       bool          `json:"reachable"`
	DiskFailureRate float64       `json:"disk_failure_rate"`
	RepairHours     float64       `json:"repair_hours"`
	Zones           *zoneFigures  `json:"zones,omitzero"`
	Measured        *Measurement  `json:"measured,omitzero"`
	Cost            float64       `json:"cost,omitzero"`
	Rows            []purchase    `json:"rows,omitzero"`
	RunnersUp       []planFigures `json:"runners_up"`
	Warnings        []string      `json:"warnings"`

	goal      plan.Goal
	assumed   float64 // the p that a measurement replaced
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
	DowntimeSeconds     float64 `json:"downtime_seconds_per_year"`
	RepairProbability   float64 `json:"repair_probability"`
	ReadsSurvive        int     `json:"reads_survive"`
	WritesSurvive       int     `json:"writes_survive"`
	Weakest             string  `json:"weakest"`
	Parts               []part  `json:"parts"`
	YearlyLoss          float64 `json:"yearly_loss"`
}

type part struct {
	Name           string  `json:"name"`
	Unavailability float64 `json:"unavailability"`
}

type zoneFigures struct {
	Count         int     `json:"count"`
	P             float64 `json:"p"`
	ReadsSurvive  int     `json:"reads_survive"`
	WritesSurvive int     `json:"writes_survive"`
}

type purchase struct {
	Nodes int     `json:"nodes"`
	P     float64 `json:"p"`
	Cost  float64 `json:"cost"`
	plan.Plan
	W        int     `json:"w"`
	Overhead float64 `json:"overhead"`
}

func (o *planOptions) forNodes(nodes int, goal plan.Goal) (*planReport, error) {
	plans, err := plan.Rank(nodes, goal, ranked)
	if err != nil {
		return nil, cluster.PlanError(err)
	}
	return o.report(plans, nodes, goal, onEqualNodes(nodes, goal))
}

func (o *planOptions) cheapest(goal plan.Goal) (*planReport, error) {
	all, best, err := plan.Cheapest(goal, plan.Market{Cost: o.cost.function, MaxNodes: int(o.nodes), MinP: float64(o.minP)})
	if err != nil {
		return nil, cluster.PlanError(err)
	}
	goal.P = best.P
	r, err := o.report([]plan.Plan{best.Plan}, best.Nodes, goal, onEqualNodes(best.Nodes, goal))
	if err != nil {
		return nil, err
	}
	r.Cost = best.Cost
	for _, row := range all {
		r.Rows = append(r.Rows, purchase{row.Nodes, row.P, row.Cost, row.Plan, row.Plan.WriteQuorum(), row.Plan.Overhead()})
	}
	return r, nil
}

func (o *planOptions) forInventory(goal plan.Goal) (*planReport, error) {
	nodes, warnings, err := readInventory(o.inventory)
	if err != nil {
		return nil, err
	}
	inventory, err := plan.NewInventory(nodes, float64(o.zoneP))
	if err != nil {
		return nil, cluster.PlanError(err)
	}
	plans, err := inventory.Rank(goal, ranked)
	if err != nil {
		return nil, cluster.PlanError(err)
	}
	goal.P = inventory.LeastP()
	r, err := o.report(plans, len(nodes), goal, func(pl plan.Plan) (plan.Prediction, error) {
		return inventory.Predict(pl, goal.ReadShare())
	})
	if err != nil {
		return nil, err
	}
	r.inventory = true
	r.Warnings = append(r.Warnings, warnings...)
	if inventory.Zones() > 0 {
		r.Zones = &zoneFigures{Count: inventory.Zones(), P: float64(o.zoneP)}
		r.Zones.ReadsSurvive, r.Zones.WritesSurvive = inventory.ZonesSurvived(plans[0])
	}
	return r, nil
}

type predictor func(plan.Plan) (plan.Prediction, error)

func onEqualNodes(nodes int, goal plan.Goal) predictor {
	return func(pl plan.Plan) (plan.Prediction, error) {
		return plan.Predict(pl, nodes, goal.NodeAvailability(), goal.ReadShare()), nil
	}
}

// report describes plans[0], with the others as its runners-up.
func (o *planOptions) report(plans []plan.Plan, nodes int, goal plan.Goal, predict predictor) (*planReport, error) {
	var all []planFigures
	for _, pl := range plans {
		predicted, err := predict(pl)
		loss, lossErr := plan.YearlyLoss(pl, nodes, float64(o.failureRate), o.repairTime)
		if err = cmp.Or(err, lossErr); err != nil {
			return nil, cluster.PlanError(err)
		}
		parts := partsOf(pl, predicted)
		all = append(all, planFigures{
			Plan:                pl,
			W:                   pl.WriteQuorum(),
			Overhead:            pl.Overhead(),
			ReadUnavailability:  predicted.ReadUnavailability,
			WriteUnavailability: predicted.WriteUnavailability,
			Unavailability:      predicted.Unavailability,
			DowntimeSeconds:     predicted.Unavailability * plan.Year.Seconds(),
			RepairProbability:   predicted.RepairProbability,
			ReadsSurvive:        pl.ReadsSurvive(),
			WritesSurvive:       pl.WritesSurvive(nodes),
			Weakest:             weakest(parts).Name,
			Parts:               parts,
			YearlyLoss:          loss,
		})
	}
	return &planReport{
		planFigures:     all[0],
		Nodes:           nodes,
		P:               goal.NodeAvailability(),
		Reads:           goal.ReadShare(),
		Target:          goal.Target,
		Reachable:       true,
		DiskFailureRate: float64(o.failureRate),
		RepairHours:     o.repairTime.Hours(),
		RunnersUp:       all[1:],
		Warnings:        append([]string{}, plans[0].Warnings(goal.NodeAvailability())...),
		goal:            goal,
	}, nil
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
		Reachable      bool    `json:"reachable"`
		Target         float64 `json:"target"`
		Unavailability float64 `json:"unavailability"`
		NodesNeeded    int     `json:"nodes_needed,omitzero"`
		LimitNeeded    int     `json:"limit_needed,omitzero"`
		PNeeded        float64 `json:"p_needed,omitzero"`
		Message        string  `json:"message"`
	}{false, e.Target, e.Unavailability, e.Nodes, e.Limit, e.P, e.Error()}))
}
