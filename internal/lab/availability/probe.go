package availability

import (
	"context"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/plan"
)

// An Op is what a probe does.
type Op string

// The operations.
const (
	Read   Op = "read"   // of a healthy object
	Write  Op = "write"  // of a fresh name
	Repair Op = "repair" // in place, of one seat that is missing altogether
)

// A Series is some probes that differ only in their placement.
type Series struct {
	Op     Op
	Plan   plan.Plan
	Probes int
	// Fallback is the plan's m′ on this roster, or 0.
	Fallback int
	// Quotas, if not nil, say for each probe how it is to lie. Otherwise the probes
	// lie at random, and count alike.
	Quotas []Quota
	// Seat is the one that the first probe repairs. The others take the next ones.
	Seat int
	// GivenHolder leaves out the patterns in which the holder of the seat is down,
	// as the paper's R(p) does. It takes a series of one probe.
	GivenHolder bool
}

// A Probe is one operation on one placement, to be tried in every pattern. It
// names nodes by their places in a pattern.
type Probe struct {
	Series   int // an index into the experiment's
	Replicas Set
	Holders  []int   // by seat; none for a write, which finds its own
	Seat     int     // under Repair
	Weight   float64 // against the other probes of its series
	Vacant   Set     // the places that stand for no node
}

// A Subject is a cluster under the experiment. An outcome is nil for success and
// of kind errkind.Unavailable for a clean failure. Anything else is a fault.
type Subject interface {
	// Prepare stores what the series need for all the patterns and zones to come.
	Prepare(ctx context.Context, series []Series, patterns []Set) ([]Probe, error)
	// Try fails exactly these nodes, and fills in one outcome for each probe.
	Try(ctx context.Context, down Set, outcomes []error) error
	// TryZone does the same for the nodes of one zone.
	TryZone(ctx context.Context, zone cluster.Zone, outcomes []error) error
	// Audit brings every node back, and returns an error for each operation that
	// has left behind something other than it reported.
	Audit(ctx context.Context) (faults []error, err error)
}
