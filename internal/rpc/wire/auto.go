package wire

import (
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/plan"
)

// A WantedPlan is a change that raft's leader would make to a bucket with Auto, and has not made.
type WantedPlan struct {
	To     plan.Plan          `cbor:"1,keyasint"`
	Change cluster.PlanChange `cbor:"2,keyasint"`
	Wait   PlanWait           `cbor:"3,keyasint"`
	// Until is when a wait for time alone ends, in Unix seconds.
	Until int64 `cbor:"4,keyasint,omitempty"`
	// Refusal is the error that goes with WaitRefused.
	Refusal string `cbor:"5,keyasint,omitempty"`
}

// A PlanWait says what a wanted plan waits for.
type PlanWait string

// The waits.
const (
	WaitChange    PlanWait = "change"    // a change of the cluster is under way
	WaitRoster    PlanWait = "roster"    // the roster has only just changed, and may again
	WaitHold      PlanWait = "hold"      // the bucket's plan was chosen too recently
	WaitMigration PlanWait = "migration" // objects have yet to follow the present plan
	WaitNodes     PlanWait = "nodes"     // too few nodes are up to serve the new plan
	WaitRefused   PlanWait = "refused"   // strew bucket set would be refused too
)
