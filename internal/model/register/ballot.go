package register

import (
	"cmp"
	"fmt"
)

// A Ballot orders the attempts to write. Each attempt has its own, so a ballot
// also identifies the change that was first proposed at it.
type Ballot struct {
	_ struct{} `cbor:",toarray"`
	// Count starts from the proposer's clock, in microseconds, so that a first
	// attempt is usually high enough. Nothing else depends on that.
	Count    uint64
	Proposer uint64
}

// Compare returns -1, 0 or 1 as b is below, equal to or above c.
func (b Ballot) Compare(c Ballot) int {
	return cmp.Or(cmp.Compare(b.Count, c.Count), cmp.Compare(b.Proposer, c.Proposer))
}

// Less reports whether b is below c.
func (b Ballot) Less(c Ballot) bool { return b.Compare(c) < 0 }

// IsZero reports whether b is below every ballot that is ever used.
func (b Ballot) IsZero() bool { return b == Ballot{} }

// Above returns a ballot above b that no proposer uses.
func (b Ballot) Above() Ballot { return Ballot{Count: b.Count + 1} }

func (b Ballot) String() string { return fmt.Sprintf("%d.%x", b.Count, b.Proposer) }

// Max returns the higher ballot.
func Max(b, c Ballot) Ballot {
	if b.Less(c) {
		return c
	}
	return b
}
