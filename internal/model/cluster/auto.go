package cluster

import (
	"cmp"

	"github.com/strew/strew/plan"
)

// A Basis is what the plan of a bucket with Auto was chosen for.
type Basis struct {
	// P and ZoneP come from the nodes' measurements. Each is 0 while the goal's own stands.
	P     float64 `json:"p,omitzero"`
	ZoneP float64 `json:"zone_p,omitzero"`
	// Since is when the nodes or an admin last chose the plan, in Unix seconds.
	Since int64 `json:"since,omitzero"`
}

// Over returns the goal with the measured figures in place of its own.
func (b Basis) Over(goal plan.Goal) plan.Goal {
	goal.P, goal.ZoneP = cmp.Or(b.P, goal.P), cmp.Or(b.ZoneP, goal.ZoneP)
	return goal
}

// A ChangeCause says why the nodes give a bucket another plan.
type ChangeCause string

// The causes.
const (
	RosterChanged ChangeCause = "roster" // the plan is no longer the best for the active nodes
	MeasuredWorse ChangeCause = "worse"  // the nodes or zones are down too often for the plan
	// MeasuredBetter means that they are up so often that a cheaper plan meets the target or,
	// without a target, that another is clearly more available.
	MeasuredBetter ChangeCause = "better"
)

// A PlanChange is an automatic change of a bucket's plan, with the facts that led to it.
type PlanChange struct {
	At    int64       `json:"at" cbor:"1,keyasint,omitempty"` // Unix seconds
	From  plan.Plan   `json:"from" cbor:"2,keyasint"`
	Cause ChangeCause `json:"cause" cbor:"3,keyasint"`
	// The new plan is for so many active nodes, with this p and, if they have zones, this zone-p.
	Nodes int     `json:"nodes" cbor:"4,keyasint"`
	P     float64 `json:"p" cbor:"5,keyasint"`
	ZoneP float64 `json:"zone_p,omitzero" cbor:"6,keyasint,omitempty"`
}

// PlannedGoal returns the bucket's goal, with the p and zone-p that its plan was chosen for.
func (b *Bucket) PlannedGoal() plan.Goal { return b.Basis.Over(b.Goal) }

// SetAuto says whether the nodes choose the bucket's plan. Turning that off forgets their reasons.
func (b *Bucket) SetAuto(on bool) {
	b.Auto = on
	if !on {
		b.Basis, b.LastChange = Basis{}, PlanChange{}
	}
}

// SetGoal gives the bucket another goal. A p or zone-p that it states anew replaces the measured one.
func (b *Bucket) SetGoal(goal plan.Goal) {
	if goal.P != b.Goal.P {
		b.Basis.P = 0
	}
	if goal.ZoneP != b.Goal.ZoneP {
		b.Basis.ZoneP = 0
	}
	b.Goal = goal
}

// carryOverAuto is the part of [Map.CarryOver] for Auto. An admin that knows nothing of it
// cannot turn it off. But a plan that it sets was chosen by the goal alone, and not by the nodes.
func (b *Bucket) carryOverAuto(before *Bucket) {
	b.Auto, b.Basis, b.LastChange = before.Auto, before.Basis, before.LastChange
	if b.Plan != before.Plan {
		b.Basis, b.LastChange = Basis{Since: before.Basis.Since}, PlanChange{}
	} else if b.Goal.P != before.Goal.P {
		b.Basis.P = 0
	}
}

// usesAuto reports whether any of the fields for Auto is set.
func (b *Bucket) usesAuto() bool {
	return b.Auto || b.Basis != Basis{} || b.LastChange != PlanChange{}
}
