package register

import "slices"

// This file is what the simulator's nodes do of their own accord.

// retries bounds every loop of the simulator, so that each run ends.
const retries = 8

func (s *sim) restart() {
	s.nodes[pick(s.cluster, s.latest().nodes...)].downUntil = s.now + s.IntN(s.stall)
}

// raiseFloor lifts one floor to about some ballot in use.
func (s *sim) raiseFloor() {
	n := &s.nodes[pick(s.cluster, s.latest().nodes...)]
	near := s.nodes[pick(s.cluster, s.latest().nodes...)].state.Ceiling()
	n.floor = Max(n.floor, pick(s.cluster, near, near.Above(), Ballot{Count: s.clock()}))
}

// steward looks at all replicas, then drops a tombstone, prepares to, or
// spreads the chosen value. It stays in the epoch in which it looked.
func (s *sim) steward(rounds int) {
	l := s.known()
	s.survey(l, l.nodes, func(replies []*Reply) {
		var all []Reply
		var top State
		for _, reply := range replies {
			if reply != nil {
				all, top = append(all, *reply), Merge(top, reply.State)
			}
		}
		if !l.joint() && len(all) == len(l.nodes) && Droppable(all) {
			for i, id := range l.nodes {
				s.drop(l, id, all[i].State.Accepted)
			}
			return
		}
		if top.Vacant() && rounds > 1 {
			s.after(5, func() { s.steward(rounds - 1) })
		}
		for i, id := range l.nodes {
			if top.Vacant() {
				s.call(l, id, func(n *node) Reply {
					n.floor = Max(n.floor, top.Ceiling().Above())
					return Reply{}
				}, func(*Reply) {})
			}
			if top.Chosen && (replies[i] == nil || !replies[i].State.Chosen || replies[i].State.Accepted != top.Accepted) {
				s.sendLearn(l, id, top)
			}
		}
	})
}

func (s *sim) drop(l *layout, id int, accepted Ballot) {
	s.call(l, id, func(n *node) Reply {
		held := !n.state.Empty()
		reply := n.step(Request{Op: Drop, Ballot: accepted})
		if held && n.state.Absent() {
			s.seen["a tombstone dropped"]++
		}
		return reply
	}, func(*Reply) {})
}

func (s *sim) sendLearn(l *layout, id int, chosen State) {
	s.send(l, id, Request{Op: Learn, Ballot: chosen.Accepted, Value: chosen.Value}, func(reply *Reply) {
		if reply != nil && reply.Refused && s.chance(0.2) {
			s.seen["a rewrite after a refused learn"]++
			s.write(s.newOperation(), func(current Content) *Content { return &current }, func(*Write) {})
		}
	})
}

// wipe makes a replica forget the name, and its floor too unless only the
// name's checksum failed.
func (s *sim) wipe() {
	l := s.latest()
	id := pick(s.cluster, l.nodes...)
	for _, g := range l.groups {
		whole := slices.DeleteFunc(without(g.nodes, id), func(other int) bool { return s.nodes[other].wipedAt != 0 })
		if len(whole) < g.w {
			return // the run would have nothing more to show
		}
	}
	l = s.publish(l.groups...)
	s.enter(l, id)
	n := &s.nodes[id]
	n.state, n.floor, n.wipedAt = State{}, pick(s.cluster, Ballot{}, n.floor), l.epoch
	s.catchUp(id, l.epoch, 4*retries)
}

// catchUp reads r other replicas of each group that the node is in.
func (s *sim) catchUp(id, wipedAt, tries int) {
	l := s.latest()
	if tries == 0 || s.nodes[id].wipedAt != wipedAt || !slices.Contains(l.nodes, id) {
		return
	}
	var sources []int
	for _, g := range l.groups {
		if others := without(g.nodes, id); len(others) < len(g.nodes) {
			if len(others) < g.r {
				return
			}
			sources = append(sources, s.some(g.r, others)...)
		}
	}
	s.inherit(l, id, sources, func(ok bool) {
		if ok && s.nodes[id].wipedAt == wipedAt {
			s.nodes[id].wipedAt = 0
			s.seen["a wiped replica caught up"]++
			return
		}
		s.catchUp(id, wipedAt, tries-1)
	})
}

// regroup starts a change to any other legal group, or carries one on.
func (s *sim) regroup() {
	l := s.latest()
	if !l.joint() {
		next := pick(s.cluster, legalShapes()...)
		l = s.publish(l.groups[0], nodeGroup{s.some(next.g, Quorums(rosterSize, 1).Members), next.r, next.w})
	}
	for _, id := range l.groups[1].nodes {
		s.copyOld(l, id, retries)
	}
}

func (s *sim) copyOld(l *layout, id, tries int) {
	old, next := l.groups[0], l.groups[1]
	s.inherit(l, id, s.some(old.w, old.nodes), func(ok bool) {
		switch {
		case l != s.latest():
		case ok && s.nodes[id].wipedAt == 0:
			if l.copied[id] = true; len(l.copied) == next.w {
				s.publish(next)
				s.seen["a change of group"]++
			}
		case tries > 0:
			s.copyOld(l, id, tries-1)
		}
	})
}
