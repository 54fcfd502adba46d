package plan

import (
	"cmp"

	"github.com/strew/strew/dispersal"
	"github.com/strew/strew/internal/base/prob"
	"github.com/strew/strew/quorum"
	"github.com/strew/strew/repair"
)

// What a Goal assumes where it says nothing.
const (
	DefaultP           = 0.99
	DefaultZoneP       = 0.999
	DefaultReads       = 0.9
	DefaultMaxPieces   = 16
	DefaultMaxReplicas = 9
)

var defaultMaxOverhead = dispersal.Overhead{N: 3, M: 2}

// A Goal is what a user asks of a plan. A field left at zero takes its default,
// or, if it is a pin, is optimized. A default limit gives way to pins that go
// past it; a limit that was set does not. The JSON form is stable.
type Goal struct {
	Scheme Scheme   `json:"scheme,omitzero"` // Disperse by default
	P      float64  `json:"p,omitzero"`      // the probability that a node is up
	Reads  *float64 `json:"reads,omitzero"`  // the share of operations that read, which may be 0

	// ZoneP is the probability that a zone is up, which may be 1. It counts
	// only for a Roster with zones, where P is that of a node whose zone is up.
	ZoneP float64 `json:"zone_p,omitzero"`

	// Target is the availability to reach at the least overhead. Without one,
	// the plan is the most available within the limits.
	Target float64 `json:"target,omitzero"`

	// MaxOverhead bounds n/m under Disperse, and has no effect otherwise. The
	// default is 1.5, or 2 on two nodes, or no bound when there is a Target.
	MaxOverhead dispersal.Overhead `json:"max_overhead,omitzero"`
	MaxPieces   int                `json:"max_pieces,omitzero"`
	MaxReplicas int                `json:"max_replicas,omitzero"`

	// The pins.
	M          int         `json:"m,omitzero"`
	N          int         `json:"n,omitzero"`
	Threshold  int         `json:"threshold,omitzero"`
	Design     repair.Spec `json:"design,omitzero"`
	Replicas   int         `json:"replicas,omitzero"`
	ReadQuorum int         `json:"read_quorum,omitzero"`
}

// NodeAvailability returns P or its default.
func (g Goal) NodeAvailability() float64 { return cmp.Or(g.P, DefaultP) }

// ZoneAvailability returns ZoneP or its default.
func (g Goal) ZoneAvailability() float64 { return cmp.Or(g.ZoneP, DefaultZoneP) }

// ReadShare returns Reads or its default.
func (g Goal) ReadShare() float64 {
	if g.Reads == nil {
		return DefaultReads
	}
	return *g.Reads
}

func (g Goal) scheme() Scheme { return cmp.Or(g.Scheme, Disperse) }

// minSeats and minReplicas are what the pins call for.
func (g Goal) minSeats() int    { return max(g.M, g.N, g.Threshold) }
func (g Goal) minReplicas() int { return max(g.Replicas, 2*g.ReadQuorum-1) }

func (g Goal) maxSeats() int {
	if g.MaxPieces == 0 && g.minSeats() > DefaultMaxPieces {
		// Leave room for spare seats beyond a large m or τ.
		return min(2*g.minSeats(), MaxPieces)
	}
	return cmp.Or(g.MaxPieces, DefaultMaxPieces)
}

func (g Goal) maxReplicas() int {
	return cmp.Or(g.MaxReplicas, max(DefaultMaxReplicas, g.minReplicas()))
}

// Validate returns an error that matches ErrInvalid if the goal makes no sense
// on any number of nodes.
func (g Goal) Validate() error {
	return cmp.Or(g.scheme().Validate(), g.validateRanges(), g.validatePins())
}

func (g Goal) validateRanges() error {
	switch {
	case !prob.Open(g.NodeAvailability()):
		return invalid("p must lie strictly between 0 and 1, not %v", g.P)
	case !prob.Closed(g.ZoneP):
		return invalid("the availability of a zone must be above 0 and at most 1, not %v", g.ZoneP)
	case !prob.Closed(g.ReadShare()):
		return invalid("the share of reads must be from 0 to 1, not %v", g.ReadShare())
	case g.Target != 0 && !prob.Open(g.Target):
		return invalid("the target must lie strictly between 0 and 1, not %v", g.Target)
	}
	if g.MaxOverhead != (dispersal.Overhead{}) {
		if err := g.MaxOverhead.Validate(); err != nil {
			return invalidError{err}
		}
	}
	for _, count := range []struct {
		name         string
		value, limit int
	}{
		{"the most pieces", g.MaxPieces, MaxPieces},
		{"m", g.M, MaxPieces},
		{"n", g.N, MaxPieces},
		{"the threshold", g.Threshold, MaxPieces},
		{"the most replicas", g.MaxReplicas, MaxReplicas},
		{"the number of replicas", g.Replicas, MaxReplicas},
		{"the read quorum", g.ReadQuorum, quorum.MaxReadQuorum(MaxReplicas)},
	} {
		if count.value < 0 || count.value > count.limit {
			return invalid("%s must be from 1 to %d, not %d", count.name, count.limit, count.value)
		}
	}
	return nil
}

func (g Goal) validatePins() error {
	switch {
	case g.scheme() == Replicate && (g.minSeats() > 0 || g.Design != ""):
		return errNoSeats
	case g.scheme() == Share && g.M != 0:
		return errNoPieces
	case g.N != 0 && g.M > g.N:
		return invalid("m = %d is more than n = %d: a read cannot need more pieces than there are; lower m or raise n", g.M, g.N)
	case g.N != 0 && g.Threshold > g.N:
		return invalid("a threshold of %d is more than n = %d: a read cannot need more seats than there are; lower the threshold or raise n", g.Threshold, g.N)
	case g.minSeats() > g.maxSeats():
		return invalid("the pins call for %d seats but at most %d pieces are allowed; raise that limit or drop a pin", g.minSeats(), g.maxSeats())
	}
	if g.Replicas != 0 && g.ReadQuorum != 0 {
		if err := quorum.Validate(g.Replicas, g.ReadQuorum); err != nil {
			return invalidError{err}
		}
	}
	if g.minReplicas() > g.maxReplicas() {
		return invalid("the pins call for %d replicas but at most %d are allowed; raise that limit or drop a pin", g.minReplicas(), g.maxReplicas())
	}
	return nil
}
