package wire

import (
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/plan"
)

// Convert has a node give versions a new dealing, and with it perhaps other holders or
// another plan.
var Convert = Route[ConvertRequest, ConvertReply]{name: "convert"}

// MaxConversions bounds the versions of one ConvertRequest.
const MaxConversions = 256

// ConvertRequest lists versions of one bucket.
type ConvertRequest struct {
	Bucket      cluster.BucketID `cbor:"1,keyasint"`
	Conversions []Conversion     `cbor:"2,keyasint"`
}

// A Conversion says what one revision of a version is to become.
type Conversion struct {
	Name     format.Name `cbor:"1,keyasint"`
	Version  format.ID   `cbor:"2,keyasint"`
	Revision uint64      `cbor:"3,keyasint,omitempty"`
	Target   Target      `cbor:"4,keyasint"`
	// Size is the version's. It is not sent, and only tells the caller how long to wait.
	Size int64 `cbor:"-"`
}

// A Target is a plan and the nodes for its seats. The plan's quorums do not count.
type Target struct {
	Plan    plan.Plan          `cbor:"1,keyasint"`
	Holders []cluster.NodeName `cbor:"2,keyasint"` // by seat
}

// ConvertReply has a result for each conversion, in order.
type ConvertReply struct {
	Results []Converted `cbor:"1,keyasint"`
}

// Converted is the result of one conversion.
type Converted struct {
	Problem *Problem  `cbor:"1,keyasint,omitempty"` // nil if it took effect
	Dealing format.ID `cbor:"2,keyasint,omitzero"`  // the new one
	Bytes   int64     `cbor:"3,keyasint,omitempty"` // of the pieces that were written
}
