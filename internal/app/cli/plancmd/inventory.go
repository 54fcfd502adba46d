package plancmd

import (
	"cmp"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/plan"
)

// zonesNeverFail is what the figures for an inventory with zones assume without --zone-p.
const zonesNeverFail = "These figures assume that no zone ever fails or is lost as a whole, and count no fallback. For those of a cluster with these zones, give --zone-p 99.9%, which is its default."

func (o *planOptions) forInventory(goal plan.Goal, zoneLossGiven bool) (*planReport, error) {
	nodes, warnings, err := readInventory(o.inventory)
	if err != nil {
		return nil, err
	}
	zoneP := cmp.Or(goal.ZoneP, 1)
	inventory, err := plan.NewInventory(nodes, zoneP)
	if err != nil {
		return nil, cluster.PlanError(err)
	}
	if zoneLossGiven && zoneP == 1 && inventory.Zones() > 0 {
		return nil, errkind.Invalid.Errorf("an inventory's zones are taken never to fail, so --zone-loss-rate needs a --zone-p below 1; add that, or leave it out")
	}
	plans, err := inventory.Rank(goal, ranked)
	if err != nil {
		return nil, cluster.PlanError(err)
	}
	goal.P = inventory.LeastP()
	roster := inventory.Roster()
	if zoneP == 1 {
		roster, goal.ZoneP = plan.EvenRoster(len(nodes), 0), 0
	}
	r, err := o.reportWith(plans, roster, goal, func(pl plan.Plan) (plan.Prediction, error) {
		return inventory.Predict(pl, goal.ReadShare())
	})
	if err != nil {
		return nil, err
	}
	r.inventory = true
	r.Warnings = append(r.Warnings, warnings...)
	if inventory.Zones() == 0 {
		return r, nil
	}
	r.Secrecy = describeSecrecy(r.planFigures, inventory.Roster(), inventory.Secrecy(r.Plan, goal.ReadShare()))
	if zoneP == 1 {
		r.Assumes = zonesNeverFail
		for _, f := range r.allPlans() {
			reads, writes := inventory.ZonesSurvived(f.Plan)
			f.Zones, f.FallbackM = describeZones(inventory.Zones(), zoneP, reads, writes), new(inventory.Fallback(f.Plan))
		}
	}
	return r, nil
}
