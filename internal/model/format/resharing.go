package format

import (
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/repair"
)

// A Resharing is one attempt to give a version a new dealing. It says who may be sent
// which seat of that dealing, and is never edited.
type Resharing struct {
	Dealing   ID                 `cbor:"1,keyasint"`
	Threshold int                `cbor:"2,keyasint"`
	Design    repair.Spec        `cbor:"3,keyasint"`
	Holders   []cluster.NodeName `cbor:"4,keyasint"` // by seat of the new dealing
	// Contributors divides σ points of the old dealing among its holders.
	Contributors []Contributor `cbor:"5,keyasint"`
}

// A Contributor is a seat of the old dealing, with the points whose subshares it passes on.
type Contributor struct {
	_      struct{} `cbor:",toarray"`
	Seat   int
	Points []repair.Point
}

// withinLimits does not build the design, which only the nodes that take part need to.
func (r *Resharing) withinLimits() bool {
	return len(r.Holders) <= plan.MaxPieces && len(r.Contributors) <= plan.MaxPieces && !hasDuplicates(r.Holders)
}
