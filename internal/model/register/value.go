package register

import "slices"

// MaxRecent is how many changes a value lists. If more changes than that follow a
// writer's attempt before its next one, it cannot tell whether it succeeded.
const MaxRecent = 24

// Content is the part of a value that a write sets.
type Content struct {
	Record []byte `cbor:"1,keyasint,omitempty"` // empty in a tombstone
	Body   []byte `cbor:"2,keyasint,omitempty"` // data that listings leave out
	// Fence aborts uploads: one whose lease is not above it may not commit.
	// It never falls, not even when a tombstone is dropped.
	Fence Ballot `cbor:"3,keyasint,omitzero"`
}

// A Value is what replicas agree on: the content, and the changes that led to it.
type Value struct {
	Content
	// Recent lists the latest changes by the ballots at which they were first
	// proposed, oldest first. Any earlier change is at or below Horizon.
	Recent  []Ballot `cbor:"4,keyasint,omitempty"`
	Horizon Ballot   `cbor:"5,keyasint,omitzero"`
}

// followedBy returns the value after a change made at ballot b.
func (v Value) followedBy(content Content, b Ballot) Value {
	content.Fence = Max(content.Fence, v.Fence)
	next := Value{Content: content, Recent: append(slices.Clone(v.Recent), b), Horizon: v.Horizon}
	if len(next.Recent) > MaxRecent {
		next.Horizon = Max(next.Horizon, next.Recent[0])
		next.Recent = next.Recent[1:]
	}
	return next
}
