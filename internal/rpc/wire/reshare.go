package wire

import (
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
)

// The routes of resharing, which only nodes use. Package reshare has the protocol. Each
// request is for many attempts, and each of those succeeds or fails by itself.
var (
	Contribute   = Route[AttemptsRequest, ResharingReply]{name: "contribute"}        // coordinator to contributor
	Receive      = Route[SumsRequest, ResharingReply]{name: "receive"}               // coordinator to new holder
	Witness      = Route[SumsRequest, ResharingReply]{name: "witness"}               // coordinator to old holder
	Contribution = Route[ContributionsRequest, ResharingReply]{name: "contribution"} // holder to contributor
	Forget       = Route[AttemptsRequest, None]{name: "forget"}                      // coordinator to contributor
)

// An Attempt names one resharing by the dealing that it is to make.
type Attempt struct {
	_       struct{} `cbor:",toarray"`
	Key     format.Key
	Dealing format.ID
}

// AttemptsRequest lists attempts.
type AttemptsRequest struct {
	Attempts []Attempt `cbor:"1,keyasint"`
}

// SumsRequest has a holder fetch contributions and add them up.
type SumsRequest struct {
	Sums []Sum `cbor:"1,keyasint"`
}

// A Sum is one holder's part in one attempt.
type Sum struct {
	Attempt Attempt `cbor:"1,keyasint"`
	// Subshares is the holder's seat: of the new dealing for Receive, and of the old for Witness.
	Subshares     format.Span        `cbor:"2,keyasint"`
	Contributors  []cluster.NodeName `cbor:"3,keyasint"`
	Lease         register.Ballot    `cbor:"4,keyasint,omitzero"` // of the new subshares
	SubshareBytes int                `cbor:"5,keyasint"`
	Tags          []format.ID        `cbor:"6,keyasint"` // by contributor, as Contribute returned them
}

// ContributionsRequest asks a contributor for what it has for the caller's seats.
type ContributionsRequest struct {
	Seats []ContributionSeat `cbor:"1,keyasint"`
	// Masks asks for the seats' masks, and not for the subshares that only a new seat has.
	// Both together might not fit into a frame.
	Masks bool `cbor:"2,keyasint,omitempty"`
}

// A ContributionSeat is a seat of an attempt's new dealing, or of its old one.
type ContributionSeat struct {
	_       struct{} `cbor:",toarray"`
	Attempt Attempt
	Holding format.Holding
	Tag     format.ID // of the contribution
}

// A ResharingReply has one result and one chunk for each element of the request, in order.
// Contribute's chunks are empty. That of Contribution has a value for each point of the
// seat's block, and that of Receive and Witness each of the seat's subshares plus its mask.
type ResharingReply struct {
	Bulk    `cbor:"-"`
	Results []ResharingResult `cbor:"1,keyasint"`
}

// A ResharingResult is how one node did in one attempt.
type ResharingResult struct {
	Problem *Problem `cbor:"1,keyasint,omitempty"`
	// Lacking lists the old subshares that the node has lost, by their place in its block.
	// A witness has zeros in their place.
	Lacking []int `cbor:"2,keyasint,omitempty"`
	// Silent is a contributor from which the node got nothing.
	Silent cluster.NodeName `cbor:"3,keyasint,omitempty"`
	// Filling says that the node's store is being refilled, and so may vanish.
	Filling bool `cbor:"4,keyasint,omitempty"`
	// Tag names the contribution that a contributor has made. Were it asked again after a
	// restart, it would make another, which must not be mixed with this one.
	Tag format.ID `cbor:"5,keyasint,omitzero"`
}
