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
	Outbid                    // a higher ballot is about; begin another attempt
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
	outbidBy Ballot

	// The attempt under way.
	ballot   Ballot
	config   Config
	phase    Op // Prepare, then Accept
	votes    []vote
	top      State  // the highest state among the promises
	floor    Ballot // the highest floor among the empty ones
	value    Value  // what the attempt makes chosen
	ifChosen Status
	status   Status
}

// A vote is one replica's answer in the current phase.
type vote uint8

const (
	awaited vote = iota
	granted
	refused
	unanswered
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
// left Unchanged, its Fence is only some replica's floor and binds no one.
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
		return nil
	}
	switch {
	case reply == nil:
		x.votes[m.To] = unanswered
	case reply.Refused:
		x.votes[m.To] = refused
		x.outbidBy = Max(x.outbidBy, reply.State.Promised)
	default:
		x.votes[m.To] = granted
		x.top = Merge(x.top, reply.State)
		if reply.State.Empty() {
			x.floor = Max(x.floor, reply.Floor)
		}
	}

	switch {
	case x.status != Pending:
		if x.phase == Accept && x.status == x.ifChosen && x.votes[m.To] == granted {
			return []Message{x.mark(m.To)}
		}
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

// propose decides what to do with the value that the promises showed.
func (x *Write) propose() []Message {
	current, settled := x.top.Value, x.top.Chosen || x.top.Empty()
	if len(current.Record) == 0 && x.top.Accepted.Less(x.floor) {
		// An empty replica may have dropped a later tombstone than any seen here.
		// Whatever that remembered is below its floor.
		current.Fence, current.Horizon = Max(current.Fence, x.floor), Max(current.Horizon, x.floor)
		settled = x.top.Empty()
	}
	x.value = current

	mine := func(b Ballot) bool { return slices.Contains(x.proposed, b) }
	switch {
	case slices.ContainsFunc(current.Recent, mine):
		x.ifChosen = Applied
	case len(x.proposed) > 0 && !current.Horizon.Less(x.proposed[0]):
		x.status = Forgotten
		return nil
	default:
		x.ifChosen = Unchanged
		if next := x.change(current.Content); next != nil {
			x.value, x.ifChosen = current.followedBy(*next, x.ballot), Applied
			x.proposed = append(x.proposed, x.ballot)
		} else if settled && len(x.proposed) == 0 {
			// Otherwise the value must be made chosen first: to be a sound reason
			// for declining, and to bury this write's earlier accepts.
			x.status = Unchanged
			return nil
		}
	}
	return x.broadcast(Request{Op: Accept, Ballot: x.ballot, Value: x.value})
}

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
