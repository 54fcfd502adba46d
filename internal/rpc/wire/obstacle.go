package wire

import (
	"slices"
	"strings"

	"github.com/strew/strew/internal/model/format"
)

// A Cause is a kind of trouble that the stewards cannot repair.
type Cause uint8

// The causes.
const (
	Failing      Cause = iota + 1 // a repair has failed in two sweeps running, for any other reason
	NeedsDealing                  // it takes a new dealing, which the nodes cannot make by themselves
	NoRoom                        // a seat must move, and no node has room for it
	NoNode                        // a seat must move, and every node that is up holds another
	UploadLost                    // no node's return would make it readable
	Unsurveyed                    // the steward itself cannot look at its partitions; no version is named
)

// The causes that keep an object from being brought to its bucket's plan.
const (
	OffPlanNoRoom  Cause = iota + 16 // its new seats would take the room that is left to clients
	OffPlanNoNode                    // too few nodes are up
	OffPlanDamaged                   // its pieces or subshares are wrong
	OffPlanFailing                   // it has failed twice running, for any other reason
)

// IsOffPlan reports whether the cause holds up a conversion, and not a repair.
func (c Cause) IsOffPlan() bool { return c >= OffPlanNoRoom && c <= OffPlanFailing }

// maxObstacleText keeps a node's status small, whatever an error quotes.
const maxObstacleText = 1 << 10

// An Obstacle is one version that a steward cannot repair or move. It stands for
// all those of its kind.
type Obstacle struct {
	Cause  Cause       `cbor:"1,keyasint"`
	Count  int64       `cbor:"2,keyasint"`
	Name   format.Name `cbor:"3,keyasint"`
	Upload format.ID   `cbor:"4,keyasint,omitzero"` // if it is an unfinished one
	Text   string      `cbor:"5,keyasint"`
	// HoldsChange says that the change of the cluster under way waits for it.
	HoldsChange bool `cbor:"6,keyasint,omitempty"`
}

func (o Obstacle) sameKind(other Obstacle) bool {
	return o.Cause == other.Cause && o.HoldsChange == other.HoldsChange && o.isUpload() == other.isUpload()
}

func (o Obstacle) isUpload() bool { return o.Upload != format.ID{} }

// Obstacles has one of each kind, so its size does not depend on the objects.
type Obstacles []Obstacle

// Add merges others into the list. The first by name stands for its kind, so that the
// example does not change from one status to the next.
func (list *Obstacles) Add(others ...Obstacle) {
	for _, o := range others {
		o.Text = strings.ToValidUTF8(o.Text[:min(len(o.Text), maxObstacleText)], "")
		i := slices.IndexFunc(*list, o.sameKind)
		if i < 0 {
			*list = append(*list, o)
			continue
		}
		kept := &(*list)[i]
		count := kept.Count + o.Count
		if o.Name < kept.Name {
			*kept = o
		}
		kept.Count = count
	}
}
