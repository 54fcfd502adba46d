package register

import "slices"

// A Change computes the next content from the current one, or returns nil to
// leave it. It is called once in each attempt that has not already taken effect,
// and the call that takes effect need not be the last.
type Change func(current Content) *Content

// A Status says where a [Write] stands.
type Status uint8

// The statuses. The last three are final.
const (
	Pending     Status = iota // replies are awaited
	Outbid                    // replicas have seen a higher ballot; begin another attempt
	Unreachable               // too few replicas answered; another attempt may do better
	Applied                   // the change is chosen
	Unchanged                 // the change declined a chosen value, and nothing of it ever takes effect
	Forgotten                 // an earlier attempt may have taken effect, too long ago to tell
)

// A Message is a request for one replica of a [Config].
type Message struct {
	To int
	Request
}

// A Write applies one change to a register at most once. An attempt prepares on
// w replicas, accepts on w, and then marks the value chosen wherever it was accepted.
type Write struct {
	change   Change
	proposed []Ballot // the attempts that sent the change out in an accept
	outbidBy Ballot   // the highest ballot in any refusal

	// The attempt under way.
	ballot   Ballot
	config   Config
	phase    Op     // Prepare, then Accept
	votes    []vote // by replica, in this phase
	top      State  // the highest state among the promises
	floor    Ballot // the highest floor among the empty ones
	value    Value  // what the attempt makes chosen
	ifChosen Status // the status once value is chosen: Applied or Unchanged
	status   Status
}

// A vote is one replica's answer in the current phase.
type vote uint8

const (
	awaited vote = iota
	granted
	refused
	unanswered // the caller gave up on the reply
)

// NewWrite returns a write that has not begun.
func NewWrite(change Change) *Write { return &Write{change: change} }

// Begin starts an attempt. No attempt of any write may have used the ballot
// before, and it must be above this write's earlier ones.
func (x *Write) Begin(ballot Ballot, config Config) []Message {
	*x = Write{
		change: x.change, proposed: x.proposed, outbidBy: x.outbidBy,
		ballot: ballot, config: config, votes: make([]vote, config.Replicas()),
	}
	return x.broadcast(Request{Op: Prepare, Ballot: ballot})
}

// Status returns where the write stands.
func (x *Write) Status() Status { return x.status }

// Value returns the chosen value, once the status is Applied or Unchanged. After
// a retry it may include later changes by others. Where an empty register is
// left Unchanged, its Fence is only some replica's floor, and fences no upload.
func (x *Write) Value() Value { return x.value }

// OutbidBy returns what the next attempt's ballot must be above: the highest that
// a replica preferred to this write's, and at least the write's own latest.
func (x *Write) OutbidBy() Ballot { return Max(x.outbidBy, x.ballot) }

// InDoubt reports whether giving up now leaves open if the change takes effect.
func (x *Write) InDoubt() bool {
	return len(x.proposed) > 0 && x.status != Applied && x.status != Unchanged
}

// Contested reports whether a replica has refused the current phase. The caller
// may then begin afresh without waiting for slow replicas.
func (x *Write) Contested() bool { return slices.Contains(x.votes, refused) }

// Receive takes the reply to a message, or nil if the caller gave up on it, and
// returns the messages to send next. It goes on marking after the write is final.
func (x *Write) Receive(m Message, reply *Reply) []Message {
	if m.Ballot != x.ballot || m.Op != x.phase || x.votes[m.To] != awaited {
		return nil // it is of an earlier attempt or phase, or a repeat
	}
	x.recordVote(m.To, reply)

	if x.status != Pending {
		chosen := x.phase == Accept && x.status == x.ifChosen
		if chosen && x.votes[m.To] == granted {
			return []Message{x.mark(m.To)} // this replica accepted after the first w
		}
		return nil
	}
	switch {
	case x.hasQuorum(granted) && x.phase == Prepare:
		return x.propose()
	case x.hasQuorum(granted):
		return x.markChosen()
	case !x.hasQuorum(granted, awaited, refused):
		x.status = Unreachable
	case !x.hasQuorum(granted, awaited):
		x.status = Outbid
	}
	return nil
}

func (x *Write) recordVote(replica int, reply *Reply) {
	switch {
	case reply == nil:
		x.votes[replica] = unanswered
	case reply.Refused:
		x.votes[replica] = refused
		x.outbidBy = Max(x.outbidBy, reply.State.Promised)
	default:
		x.votes[replica] = granted
		x.top = Merge(x.top, reply.State)
		if reply.State.Empty() {
			x.floor = Max(x.floor, reply.Floor)
		}
	}
}

// propose decides what to do with the value that the promises showed. It returns the
// accepts to send, or none if the write ends here.
func (x *Write) propose() []Message {
	current, settled := x.currentValue()
	x.value = current

	hasProposed := len(x.proposed) > 0
	mine := func(b Ballot) bool { return slices.Contains(x.proposed, b) }
	switch {
	case slices.ContainsFunc(current.Recent, mine):
		// The value includes an earlier attempt's change, and only has to be made chosen.
		x.ifChosen = Applied
	case hasProposed && !current.Horizon.Less(x.proposed[0]):
		// An earlier attempt may be among the changes that the value no longer lists.
		x.status = Forgotten
		return nil
	default:
		if next := x.change(current.Content); next != nil {
			x.value = current.followedBy(*next, x.ballot)
			x.ifChosen = Applied
			x.proposed = append(x.proposed, x.ballot)
			break
		}
		// The change declines. A value that is not known to be chosen is no sound reason
		// for that, and an accept of an earlier attempt could still take effect. In
		// either case the value must first be made chosen at this ballot.
		x.ifChosen = Unchanged
		if settled && !hasProposed {
			x.status = Unchanged
			return nil
		}
	}
	return x.broadcast(Request{Op: Accept, Ballot: x.ballot, Value: x.value})
}

// currentValue returns the value that the promises showed, and whether it is known to
// be chosen. An empty register counts as chosen.
func (x *Write) currentValue() (current Value, settled bool) {
	current = x.top.Value
	if len(current.Record) == 0 && x.top.Accepted.Less(x.floor) {
		// An empty replica may have dropped a later tombstone than any seen here. That
		// tombstone's fence and changes are all below the replica's floor.
		current.Fence = Max(current.Fence, x.floor)
		current.Horizon = Max(current.Horizon, x.floor)
		return current, x.top.Empty()
	}
	return current, x.top.Chosen || x.top.Empty()
}

// markChosen ends the write, and returns a mark for each replica that has accepted.
func (x *Write) markChosen() (marks []Message) {
	x.status = x.ifChosen
	for to, v := range x.votes {
		if v == granted {
			marks = append(marks, x.mark(to))
		}
	}
	return marks
}

func (x *Write) mark(to int) Message { return Message{to, Request{Op: Mark, Ballot: x.ballot}} }

// broadcast begins a phase, and returns its request for every replica.
func (x *Write) broadcast(req Request) []Message {
	x.phase = req.Op
	clear(x.votes)
	messages := make([]Message, len(x.votes))
	for to := range messages {
		messages[to] = Message{to, req}
	}
	return messages
}

// hasQuorum reports whether the replicas with these votes make a write quorum.
func (x *Write) hasQuorum(kinds ...vote) bool {
	return x.config.CanWrite(func(replica int) bool { return slices.Contains(kinds, x.votes[replica]) })
}
