package records

import (
	"context"
	"slices"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

const (
	// messagesPerReplica is the most that an attempt sends one replica: a prepare,
	// an accept and a mark.
	messagesPerReplica = 3
	// contestedRoundTrips is how long, on top of Timing.HedgeDelay, an attempt
	// waits for the remaining votes after a refusal. It is about what a new
	// attempt takes to prepare and accept.
	contestedRoundTrips = 2
)

// An attempt carries the messages of one ballot, under one map. The state machine
// says what to send; the attempt sends it and feeds the replies back.
type attempt struct {
	peers *peers.Peers
	epoch cluster.Epoch
	group cluster.Group
	key   format.Key
	state *register.Write

	responses  chan response // has room for them all, so no sender blocks once the attempt is over
	replicas   []replicaProgress
	superseded bool // some replica has a later value than ours
	failures   peers.Failures

	began        time.Time
	roundTrip    time.Duration // how long the first response took
	slowestReply time.Duration
}

// A replicaProgress is how far one replica has got with an attempt's value.
type replicaProgress struct {
	pending       []*wire.Progress // the accepts and marks that it has yet to answer
	refusedAccept bool
	marked        bool
}

// A response is a replica's reply to a message, or the reason that there is none.
type response struct {
	register.Message
	call  *wire.Progress
	reply *register.Reply
	err   error
}

func newAttempt(p *peers.Peers, epoch cluster.Epoch, group cluster.Group, key format.Key, state *register.Write) *attempt {
	return &attempt{
		peers: p, epoch: epoch, group: group, key: key, state: state,
		responses: make(chan response, messagesPerReplica*len(group.Nodes)),
		replicas:  make([]replicaProgress, len(group.Nodes)),
		began:     time.Now(),
	}
}

// run sends the prepares, and handles responses until the write is no longer pending.
//
// It returns early if a replica has refused and the deciding vote is slow to
// come, as a new attempt with a higher ballot is then quicker.
func (a *attempt) run(ctx context.Context) {
	ballot := a.peers.Ballot(a.state.OutbidBy())
	prepares := a.state.Begin(ballot, a.group.Config)
	a.send(prepares)

	var giveUp <-chan time.Time // nil unless the current phase has been refused
	for a.state.Status() == register.Pending {
		select {
		case r := <-a.responses:
			if a.roundTrip == 0 {
				a.roundTrip = time.Since(a.began)
			}
			a.receive(r)
			if !a.state.Contested() {
				giveUp = nil
			} else if giveUp == nil {
				giveUp = time.After(a.peers.Timing.HedgeDelay + contestedRoundTrips*a.roundTrip)
			}
		case <-giveUp:
			return
		case <-ctx.Done():
			return
		}
	}
}

// send starts a request for each message. The requests outlive the caller's
// context, so that a replica that is only a little late still gets the value.
func (a *attempt) send(messages []register.Message) {
	for _, message := range messages {
		call := wire.NewProgress()
		if message.Op != register.Prepare {
			replica := &a.replicas[message.To]
			replica.pending = append(replica.pending, call)
		}
		a.peers.Go(func(ctx context.Context) {
			req := &wire.StepRequest{Key: a.key, Request: message.Request}
			reply, err := peers.Call(wire.WithProgress(ctx, call), a.peers, a.group.Nodes[message.To], wire.Step, a.epoch, req)
			a.responses <- response{message, call, reply, err}
		})
	}
}

// receive notes a response, gives it to the state machine, and sends what that asks for.
func (a *attempt) receive(r response) {
	replica := &a.replicas[r.To]
	replica.pending = slices.DeleteFunc(replica.pending, func(call *wire.Progress) bool { return call == r.call })

	if r.err != nil {
		a.failures.Add(a.group.Nodes[r.To], r.err)
	} else {
		a.slowestReply = max(a.slowestReply, r.call.Age())
		switch r.Op {
		case register.Accept:
			replica.refusedAccept = r.reply.Refused
		case register.Mark:
			// A refused mark means that the replica has a later value, which is as good.
			replica.marked = true
			a.superseded = a.superseded || r.reply.Refused
		}
	}

	next := a.state.Receive(r.Message, r.reply)
	a.send(next)
}

// shortfall describes the quorum that the attempt lacked. It says "at most", as
// the attempt stops at the failure that decides it, and more might have followed.
func (a *attempt) shortfall() string {
	notFailed := func(replica int) bool { return a.failures[a.group.Nodes[replica]] == nil }
	return "at most " + writeShortfall(a.group, notFailed)
}
