package register

import (
	"math/rand/v2"
	"slices"
)

// This file is the simulator's cluster: time, network, nodes and maps.

const rosterSize = 9

// A nodeGroup is a group by node, where a Group is by position in a layout.
type nodeGroup struct {
	nodes []int
	r, w  int
}

// A layout is the map at one epoch.
type layout struct {
	epoch  int
	groups []nodeGroup // the old one first while the group changes
	nodes  []int       // the node of each replica of config
	config Config
	joined [rosterSize]int // the epoch since which a node has been a replica without a break
	copied map[int]bool    // new replicas that took the old group's states in this epoch
}

func (l *layout) joint() bool { return len(l.groups) > 1 }

// A node is what survives a restart, and whether the process runs.
type node struct {
	epoch, joined int
	state         State
	floor         Ballot
	wipedAt       int // the epoch that follows a wipe, until the node has caught up
	downUntil     int
}

// The conditions are drawn for each seed, so that some runs are calm enough to get
// far and others are not.
type conditions struct {
	loss, repeats, stalls float64
	narrow, pausesHalfway float64 // how often a client reaches a bare quorum, or stalls halfway
	stall, pause          int     // the longest delay, and the longest pause between operations
}

type event struct {
	at  int
	run func()
}

type cluster struct {
	*rand.Rand
	conditions
	now     int
	events  []event // the next one last
	nodes   [rosterSize]node
	layouts []*layout
}

func pick[T any](c *cluster, from ...T) T { return from[c.IntN(len(from))] }

func (c *cluster) chance(p float64) bool { return c.Float64() < p }

func (c *cluster) after(delay int, run func()) {
	e := event{c.now + delay, run}
	c.events = append(c.events, e)
	i := len(c.events) - 1
	for ; i > 0 && c.events[i-1].at <= e.at; i-- {
		c.events[i] = c.events[i-1]
	}
	c.events[i] = e
}

func (c *cluster) drain() {
	for len(c.events) > 0 {
		e := c.events[len(c.events)-1]
		c.events = c.events[:len(c.events)-1]
		c.now = e.at
		e.run()
	}
}

func (c *cluster) latency() int {
	if c.chance(c.stalls) {
		return 1 + c.IntN(c.stall)
	}
	return 1 + c.IntN(5)
}

func (c *cluster) latest() *layout { return c.layouts[len(c.layouts)-1] }

// known returns the map of some client, which may be out of date.
func (c *cluster) known() *layout {
	if c.chance(0.2) {
		return c.layouts[max(0, len(c.layouts)-1-c.IntN(3))]
	}
	return c.latest()
}

// publish starts an epoch. Nodes hear of it when they are next asked.
func (c *cluster) publish(groups ...nodeGroup) *layout {
	l := &layout{epoch: len(c.layouts) + 1, groups: groups, copied: map[int]bool{}}
	for _, g := range groups {
		group := Group{R: g.r, W: g.w}
		for _, id := range g.nodes {
			if !slices.Contains(l.nodes, id) {
				l.nodes = append(l.nodes, id)
			}
			group.Members = append(group.Members, slices.Index(l.nodes, id))
			l.joined[id] = l.epoch
			if l.epoch > 1 && c.latest().joined[id] != 0 {
				l.joined[id] = c.latest().joined[id]
			}
		}
		l.config = append(l.config, group)
	}
	c.layouts = append(c.layouts, l)
	return l
}

// enter moves a node up to l's epoch, and reports whether it is there. A node
// that was out of the group in between, even unawares, starts empty.
func (c *cluster) enter(l *layout, id int) bool {
	n := &c.nodes[id]
	if n.epoch < l.epoch {
		if n.joined != l.joined[id] {
			*n = node{joined: l.joined[id], downUntil: n.downUntil}
		}
		n.epoch = l.epoch
	}
	return n.epoch == l.epoch
}

// call has a node serve a request of l's epoch any number of times, and calls
// done at least once: with a reply, or with nil for a timeout.
func (c *cluster) call(l *layout, id int, serve func(*node) Reply, done func(*Reply)) {
	deliver := func() {
		n := &c.nodes[id]
		if c.chance(c.loss) || c.now < n.downUntil || !c.enter(l, id) || n.wipedAt != 0 {
			c.after(c.latency(), func() { done(nil) })
			return
		}
		reply := new(serve(n))
		if c.chance(c.loss) {
			reply = nil
		}
		c.after(c.latency(), func() { done(reply) })
	}
	c.after(c.latency(), deliver)
	if c.chance(c.repeats) {
		c.after(c.IntN(c.stall), deliver)
	}
	if c.chance(c.loss) {
		c.after(c.latency(), func() { done(nil) })
	}
}

// step serves a request. A node has no memory but its disk, so it is as if it
// restarted after every request, and a change that Step does not report is lost.
func (n *node) step(req Request) Reply {
	next, changed, reply := Step(n.state, n.floor, req)
	if changed {
		n.state = next
	}
	return reply
}

func (c *cluster) send(l *layout, id int, req Request, done func(*Reply)) {
	c.call(l, id, func(n *node) Reply { return n.step(req) }, done)
}

// survey queries the nodes and passes on their first answers, nil where none came.
func (c *cluster) survey(l *layout, ids []int, done func([]*Reply)) {
	replies, heard, left := make([]*Reply, len(ids)), make([]bool, len(ids)), len(ids)
	if left == 0 {
		done(nil)
	}
	for i, id := range ids {
		c.send(l, id, Request{Op: Query}, func(reply *Reply) {
			if heard[i] {
				return
			}
			replies[i], heard[i] = reply, true
			if left--; left == 0 {
				done(replies)
			}
		})
	}
}

// some returns k of the nodes, at random.
func (c *cluster) some(k int, ids []int) []int {
	ids = slices.Clone(ids)
	c.Shuffle(len(ids), func(i, j int) { ids[i], ids[j] = ids[j], ids[i] })
	return ids[:k]
}

func without(ids []int, id int) []int {
	return slices.DeleteFunc(slices.Clone(ids), func(other int) bool { return other == id })
}

// inherit merges the states and floors of the sources into a node, unless one
// is silent or the node has left the epoch in which they were read.
func (c *cluster) inherit(l *layout, id int, sources []int, done func(ok bool)) {
	c.survey(l, sources, func(replies []*Reply) {
		if slices.Contains(replies, nil) || !c.enter(l, id) {
			done(false)
			return
		}
		n := &c.nodes[id]
		for _, reply := range replies {
			n.state, n.floor = Merge(n.state, reply.State), Max(n.floor, reply.Floor)
		}
		done(true)
	})
}
