package register

import (
	"encoding/binary"
	"slices"
)

// This file is the simulator's clients.

// An id names an operation, and the record and the seat that it stores.
type id uint16

const (
	absent   id = 0
	anything id = 1<<16 - 1 // as a condition
)

func (i id) record() []byte {
	if i == absent {
		return nil
	}
	return binary.BigEndian.AppendUint16(nil, uint16(i))
}

func named(c Content) id {
	if len(c.Record) == 0 {
		return absent
	}
	return id(binary.BigEndian.Uint16(c.Record))
}

// A stamp is an operation and one of its attempts. Every change adds its stamp
// to the Body, which gives the checks a lineage that owes nothing to Recent.
type stamp [3]byte

func (s stamp) operation() id { return named(Content{Record: s[:2]}) }

type kind uint8

const (
	unseen   kind = iota // leaves the record as it is and tells nothing about it
	observed             // found the record to be value
	stored               // set the record to value, on finding expect
	declined             // found something other than expect
)

type operation struct {
	id            id
	kind          kind
	expect, value id
	lease         Ballot // of an upload
	call, ret     int64  // ret is zero while the outcome is open
	write         *Write
	collectedAt   Ballot // of the value that let the collector delete the seat
}

func (s *sim) newOperation() *operation {
	op := &operation{id: id(len(s.operations) + 1), call: s.tick()}
	s.operations = append(s.operations, op)
	return op
}

// clock returns the time according to some client.
func (s *sim) clock() uint64 { return uint64(1 + s.now + pick(s.cluster, s.skews...)) }

// write drives a Write until it is final or the client gives up. A client that
// crashes never calls done.
func (s *sim) write(op *operation, change Change, done func(*Write)) {
	var ballot Ballot
	attempts, maxAttempts, crashed := 0, 1+s.IntN(retries), false
	x := NewWrite(func(current Content) *Content {
		next := change(current)
		if next != nil {
			next.Body = slices.Concat(current.Body, op.id.record(), []byte{byte(attempts)})
		}
		return next
	})
	op.write = x

	var begin func()
	begin = func() {
		attempts++
		ballot = Ballot{Count: max(s.clock(), Max(ballot, x.OutbidBy()).Count+1), Proposer: uint64(op.id)}
		l, attempt, over, hasty := s.known(), attempts, false, s.chance(0.5)
		reached, lag := l.nodes, s.lag()
		if s.chance(s.narrow) {
			reached = nil
			for _, g := range l.groups {
				reached = append(reached, s.some(g.w, g.nodes)...)
			}
		}
		var post func([]Message)
		receive := func(m Message, reply *Reply) {
			if crashed || over && attempt == attempts && x.Status() == Pending {
				return
			}
			post(x.Receive(m, reply))
			if over || x.Status() == Pending && (!hasty || !x.Contested()) {
				return
			}
			over = true
			if x.Status() >= Applied || attempts == maxAttempts {
				done(x)
			} else {
				s.after(s.IntN(s.pause), begin)
			}
		}
		post = func(messages []Message) {
			for _, m := range messages {
				if crashed = crashed || s.chance(s.loss/20); crashed {
					return
				}
				if slices.Contains(reached, l.nodes[m.To]) {
					s.after(lag(), func() { s.carry(l, m, receive) })
				} else {
					s.after(s.latency(), func() { receive(m, nil) })
				}
			}
		}
		post(x.Begin(ballot, l.config))
	}
	begin()
}

func (s *sim) carry(l *layout, m Message, receive func(Message, *Reply)) {
	s.call(l, l.nodes[m.To], func(n *node) Reply {
		reply := n.step(m.Request)
		if m.Op == Accept && !reply.Refused {
			s.noteAccept(l, m)
		}
		return reply
	}, func(reply *Reply) { receive(m, reply) })
}

// lag returns how long a client holds back each message. One that pausesHalfway sends
// some at once and the others after whole operations have come and gone.
func (s *sim) lag() func() int {
	long := 0
	if s.chance(s.pausesHalfway) {
		long = s.IntN(s.stall)
	}
	return func() int { return pick(s.cluster, 0, long) }
}

// settle asks some replicas, then the others, and tries Settle on each answer.
func (s *sim) settle(done func(state State, ok bool)) {
	l := s.known()
	order := s.Perm(len(l.nodes))
	states, heard := make([]*State, len(order)), make([]bool, len(order))
	asked, answers, over, lag := 0, 0, false, s.lag()
	var ask func(upTo int)
	ask = func(upTo int) {
		for ; asked < upTo; asked++ {
			replica := order[asked]
			receive := func(reply *Reply) {
				if over || heard[replica] {
					return
				}
				heard[replica] = true
				if answers++; reply != nil {
					states[replica] = &reply.State
				}
				if state, ok := Settle(states, l.config); ok || answers == len(order) {
					over = true
					done(state, ok)
				} else if answers == asked {
					ask(len(order))
				}
			}
			s.after(lag(), func() { s.send(l, l.nodes[replica], Request{Op: Query}, receive) })
		}
	}
	ask(1 + s.IntN(len(order)))
}

func (s *sim) read() {
	op := s.newOperation()
	finish := func(c Content, how string) {
		op.kind, op.value, op.ret = observed, named(c), s.tick()
		s.lastRead = op.value
		s.seen[how]++
	}
	s.settle(func(state State, ok bool) {
		if ok {
			finish(state.Value.Content, "a settled read")
			return
		}
		s.write(op, func(Content) *Content { return nil }, func(x *Write) {
			if x.Status() == Unchanged {
				finish(x.Value().Content, "a read that wrote")
			}
		})
	})
}

func (s *sim) put() {
	op := s.newOperation()
	op.value, op.lease = op.id, Ballot{Count: s.clock(), Proposer: uint64(op.id)}
	if s.chance(0.7) { // a lease from after a look at the floors
		for _, n := range &s.nodes {
			op.lease.Count = max(op.lease.Count, n.floor.Count+1)
		}
	}
	s.store(op)
}

func (s *sim) remove() { s.store(s.newOperation()) }

func (s *sim) store(op *operation) {
	op.kind, op.expect = stored, pick(s.cluster, anything, anything, anything, absent, s.lastRead)
	fenced := false
	s.write(op, func(current Content) *Content {
		fenced = op.value != absent && !current.Fence.Less(op.lease)
		if fenced || op.expect != anything && op.expect != named(current) {
			return nil
		}
		return &Content{Record: op.value.record()}
	}, func(x *Write) {
		switch {
		case x.Status() == Applied:
			op.ret = s.tick()
			s.seen["an applied write"]++
		case x.Status() == Unchanged && fenced:
			s.seen["a fenced commit"]++
		case x.Status() == Unchanged:
			op.kind, op.ret = declined, s.tick()
			s.seen["a failed condition"]++
		case x.Status() == Forgotten:
			s.seen["a forgotten write"]++
		case x.InDoubt():
			s.seen["a write given up in doubt"]++
		}
	})
}

// collect deletes the seat of a recent upload, which may still be under way.
func (s *sim) collect() {
	var upload *operation
	for _, op := range slices.Backward(s.operations) {
		if !op.lease.IsZero() && (upload == nil || s.chance(0.1)) {
			upload = op
		}
	}
	if upload == nil {
		return
	}
	deleteIfFenced := func(v Value, at Ballot) bool {
		ok := named(v.Content) != upload.id && !v.Fence.Less(upload.lease)
		if ok && upload.collectedAt.IsZero() {
			upload.collectedAt = at
			s.seen["a collected seat"]++
		}
		return ok
	}
	s.settle(func(state State, ok bool) {
		if ok && deleteIfFenced(state.Value, state.Accepted) {
			return
		}
		// The change does not decline on a high Fence, which may be only a floor.
		s.write(s.newOperation(), func(current Content) *Content {
			if named(current) == upload.id {
				return nil
			}
			return &Content{Record: current.Record, Fence: upload.lease}
		}, func(x *Write) {
			if x.Status() == Applied {
				deleteIfFenced(x.Value(), x.ballot)
			}
		})
	})
}
