package register

// State is what one replica keeps for one name. The zero State is an absent name.
type State struct {
	Promised Ballot `cbor:"1,keyasint,omitzero"`  // never below Accepted
	Accepted Ballot `cbor:"2,keyasint,omitzero"`  // zero while the register is empty
	Chosen   bool   `cbor:"3,keyasint,omitempty"` // w replicas are known to have accepted Value
	Value    Value  `cbor:"4,keyasint,omitzero"`
}

// Absent reports whether there is nothing to keep.
func (s State) Absent() bool { return s.Promised.IsZero() }

// Empty reports whether the replica has accepted no value.
func (s State) Empty() bool { return s.Accepted.IsZero() }

// Vacant reports whether the state takes up room without naming an object: it
// is a tombstone or a bare promise.
func (s State) Vacant() bool { return !s.Absent() && len(s.Value.Record) == 0 }

// Ceiling returns the highest ballot in the state. A floor above it stands in
// for all that a vacant state remembers.
func (s State) Ceiling() Ballot { return Max(s.Promised, s.Value.Fence) }

// Merge returns the state of a replica that knows all that s and t know. A
// replica that has forgotten a name merges the states of r others.
func Merge(s, t State) State {
	merged := s
	if s.Accepted.Less(t.Accepted) || (s.Accepted == t.Accepted && t.Chosen) {
		merged = t
	}
	merged.Promised = Max(s.Promised, t.Promised)
	return merged
}

// An Op is what a request asks of a replica.
type Op uint8

// The requests. All may be repeated, delayed and reordered.
const (
	Query   Op = iota + 1 // report the state
	Prepare               // promise Ballot, and report the state
	Accept                // take Value at Ballot
	Mark                  // the value accepted at Ballot is chosen
	Learn                 // Value was chosen at Ballot
	Drop                  // forget the vacant state that was accepted at Ballot
)

// A Request goes from a client to a replica.
type Request struct {
	Op     Op     `cbor:"1,keyasint"`
	Ballot Ballot `cbor:"2,keyasint,omitzero"`
	Value  Value  `cbor:"3,keyasint,omitzero"`
}

// A Reply answers a Request.
type Reply struct {
	Refused bool `cbor:"1,keyasint,omitempty"`
	// State is whole after a query or a granted prepare. After a refusal it has
	// only Promised, the ballot to beat.
	State State  `cbor:"2,keyasint,omitzero"`
	Floor Ballot `cbor:"3,keyasint,omitzero"`
}

// Step applies a request to a replica's state for one name, under the floor of
// that name's partition. If changed is set, next must be on disk before the
// reply is sent.
func Step(s State, floor Ballot, req Request) (next State, changed bool, reply Reply) {
	// The floor stands in for the promises of dropped states. It also binds a replica
	// that holds a value: that replica may have merged the value from one replica, and
	// the floor from another that had dropped a higher promise.
	minBallot := Max(s.Promised, floor)
	refusal := Reply{Refused: true, State: State{Promised: minBallot}}
	// A Drop has the zero ballot if the state is a bare promise.
	if req.Ballot.IsZero() && req.Op != Query && req.Op != Drop {
		return s, false, refusal
	}

	switch req.Op {
	case Query:
		return s, false, Reply{State: s, Floor: floor}

	case Prepare:
		if req.Ballot.Less(minBallot) {
			return s, false, refusal
		}
		changed = s.Promised != req.Ballot
		s.Promised = req.Ballot
		return s, changed, Reply{State: s, Floor: floor}

	case Accept:
		if req.Ballot.Less(minBallot) {
			return s, false, refusal
		}
		if s.Accepted == req.Ballot {
			return s, false, Reply{} // a repeat must not clear the mark
		}
		return State{Promised: req.Ballot, Accepted: req.Ballot, Value: req.Value}, true, Reply{}

	case Mark:
		if s.Accepted != req.Ballot {
			return s, false, refusal
		}
		changed = !s.Chosen
		s.Chosen = true
		return s, changed, Reply{}

	case Learn:
		// A chosen value needs no promise, but below the floor it may be one
		// that was deleted since.
		if s.Empty() && req.Ballot.Less(floor) {
			return s, false, refusal
		}
		next = Merge(s, State{Promised: req.Ballot, Accepted: req.Ballot, Chosen: true, Value: req.Value})
		changed = next.Accepted != s.Accepted || next.Chosen != s.Chosen
		return next, changed, Reply{}

	case Drop:
		if s.Absent() {
			return s, false, Reply{}
		}
		coveredByFloor := s.Ceiling().Less(floor)
		if !s.Vacant() || s.Accepted != req.Ballot || !coveredByFloor {
			return s, false, refusal
		}
		return State{}, true, Reply{}

	default:
		return s, false, refusal
	}
}

// Droppable reports whether a name's vacant states may be dropped, given what
// all g replicas answered to a query. Each must be empty or hold the same
// tombstone, under a floor that keeps every older value out for good.
func Droppable(all []Reply) bool {
	var top State
	for _, reply := range all {
		top = Merge(top, reply.State)
	}
	settled := top.Empty() || top.Chosen
	if !top.Vacant() || !settled {
		return false
	}
	for _, reply := range all {
		coveredByFloor := top.Ceiling().Less(reply.Floor)
		agrees := reply.State.Empty() || reply.State.Accepted == top.Accepted
		if !coveredByFloor || !agrees {
			return false
		}
	}
	return true
}
