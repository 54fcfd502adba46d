package model

import (
	"context"
	"math"
	"math/rand/v2"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/strew/strew/plan"
)

// A Climate says how nodes fail over time. Every wait is exponential.
type Climate struct {
	P      float64       // the share of the time that a node is up, its disk aside
	Outage time.Duration // the mean length of an outage

	// Together is the share of the downtime in which a whole group is down. The
	// nodes are dealt to the Groups in turn, as they are to zones.
	Together float64
	Groups   int

	// A disk fails within a year with probability DiskFailure. Its node is then
	// out until all that it held is rebuilt, which takes RepairTime on average.
	DiskFailure float64
	RepairTime  time.Duration
}

// ChangesPerYear returns about how often one node goes down or comes back.
func (c Climate) ChangesPerYear() float64 {
	return 2*(1-c.P)*perYear(c.Outage) - 2*math.Log1p(-c.DiskFailure)
}

func perYear(mean time.Duration) float64 { return float64(plan.Year) / float64(mean) }

// A Share is a part of the time, with a 95% interval from the spread between
// equal stretches of the run.
type Share struct{ Mean, Low, High float64 }

// A History is what some objects went through.
type History struct {
	Unreadable, Unwritable Share // averaged over the objects
	Outages                int   // times that some object became unreadable while all were readable
	// Losses counts the times that failed disks left an object with too few seats
	// or replicas. It is then taken to be stored again.
	Losses int
}

const (
	stretches = 20
	studentT  = 2.093 // for 95% and stretches − 1 degrees of freedom
)

// Live lets years pass over objects of one plan, one event after another.
func (c *Cluster) Live(ctx context.Context, objects []*Object, climate Climate, years float64, random *rand.Rand) (History, error) {
	w := newWorld(len(c.down), objects)
	causes := w.causes(climate)
	var unreadable, unwritable [stretches]float64
	for i := range stretches {
		length := years / stretches
		// Waits have no memory, so the one that a stretch's end cuts short is drawn anew.
		for left, events := length, 0; ; events++ {
			if events%4096 == 0 && ctx.Err() != nil {
				return History{}, context.Cause(ctx)
			}
			rate := 0.0
			for _, cause := range causes {
				rate += cause.failing() + cause.mending()
			}
			wait := min(random.ExpFloat64()/rate, left)
			weight := wait / length / float64(len(objects))
			unreadable[i] += weight * float64(w.unreadable)
			unwritable[i] += weight * float64(w.unwritable())
			if left -= wait; left <= 0 {
				break
			}
			strike(causes, random.Float64()*rate, random)
		}
	}
	w.Unreadable, w.Unwritable = shareOf(unreadable[:]), shareOf(unwritable[:])
	return w.History, nil
}

func shareOf(samples []float64) Share {
	mean, deviation := stat.MeanStdDev(samples, nil)
	margin := studentT * stat.StdErr(deviation, stretches)
	return Share{min(mean, 1), max(mean-margin, 0), min(mean+margin, 1)}
}

// A cause is some things that fail and mend, each on its own: nodes, groups or disks.
type cause struct {
	members      []int // the failed ones first
	failed       int
	fails, mends float64 // a year, for each member that can
	change       func(member, by int)
}

func newCause(members int, fails, mends float64, change func(member, by int)) *cause {
	c := &cause{members: make([]int, members), fails: fails, mends: mends, change: change}
	for i := range c.members {
		c.members[i] = i
	}
	return c
}

func (c *cause) failing() float64 { return c.fails * float64(len(c.members)-c.failed) }
func (c *cause) mending() float64 { return c.mends * float64(c.failed) }

// strike brings about the event on which a lot falls.
func strike(causes []*cause, lot float64, random *rand.Rand) {
	for _, c := range causes {
		if lot -= c.failing(); lot < 0 {
			i := c.failed + random.IntN(len(c.members)-c.failed)
			c.members[i], c.members[c.failed] = c.members[c.failed], c.members[i]
			c.change(c.members[c.failed], +1)
			c.failed++
			return
		}
		if lot -= c.mending(); lot < 0 {
			i := random.IntN(c.failed)
			c.failed--
			c.members[i], c.members[c.failed] = c.members[c.failed], c.members[i]
			c.change(c.members[c.failed], -1)
			return
		}
	}
}

// A world keeps counts, so that an event costs only the objects on its nodes.
type world struct {
	History
	plan    plan.Plan
	reasons []int    // by node, the causes that keep it down
	parts   [][]part // by node
	out     []lack   // by object, on nodes that are down
	gone    []lack   // by object, on failed disks

	up                        int
	unreadable, noWriteQuorum int
	spare, spareForWrites     lack
}

// A lack counts an object's seats and replicas.
type lack struct{ seats, replicas int32 }

func (l lack) beyond(spare lack) int {
	if l.seats > spare.seats || l.replicas > spare.replicas {
		return 1
	}
	return 0
}

type part struct {
	object int32
	lack
}

func newWorld(nodes int, objects []*Object) *world {
	pl := objects[0].plan
	w := &world{
		plan: pl, up: nodes, reasons: make([]int, nodes), parts: make([][]part, nodes),
		out: make([]lack, len(objects)), gone: make([]lack, len(objects)),
		spare:          lack{int32(pl.N - pl.Need()), int32(pl.Replicas - pl.ReadQuorum)},
		spareForWrites: lack{int32(pl.N), int32(pl.Replicas - pl.WriteQuorum())},
	}
	for i, o := range objects {
		for _, node := range o.Holders {
			w.parts[node] = append(w.parts[node], part{int32(i), lack{seats: 1}})
		}
		for _, node := range o.Replicas {
			w.parts[node] = append(w.parts[node], part{int32(i), lack{replicas: 1}})
		}
	}
	return w
}

// causes splits the downtime so that a node is up for P of the time in all.
func (w *world) causes(c Climate) []*cause {
	nodes, mends := len(w.reasons), perYear(c.Outage)
	groupUp := 1 - c.Together*(1-c.P)
	failing := func(up float64) float64 { return max(mends*(1-up)/up, 0) }
	causes := []*cause{newCause(nodes, failing(c.P/groupUp), mends, w.hinder)}
	if c.Together > 0 {
		causes = append(causes, newCause(c.Groups, failing(groupUp), mends, func(group, by int) {
			for node := group; node < nodes; node += c.Groups {
				w.hinder(node, by)
			}
		}))
	}
	if c.DiskFailure > 0 {
		causes = append(causes, newCause(nodes, -math.Log1p(-c.DiskFailure), perYear(c.RepairTime), w.blank))
	}
	return causes
}

func (l *lack) add(other lack, by int) {
	l.seats, l.replicas = l.seats+int32(by)*other.seats, l.replicas+int32(by)*other.replicas
}

// hinder adds a reason for a node to be down, or takes one away.
func (w *world) hinder(node, by int) {
	was := w.reasons[node]
	if w.reasons[node] += by; was > 0 && w.reasons[node] > 0 {
		return
	}
	w.up -= by
	calm := w.unreadable == 0
	for _, part := range w.parts[node] {
		out := &w.out[part.object]
		before := *out
		out.add(part.lack, by)
		w.unreadable += out.beyond(w.spare) - before.beyond(w.spare)
		w.noWriteQuorum += out.beyond(w.spareForWrites) - before.beyond(w.spareForWrites)
	}
	if calm && w.unreadable > 0 {
		w.Outages++
	}
}

// blank fails a node's disk, or ends its rebuilding.
func (w *world) blank(node, by int) {
	w.hinder(node, by)
	for _, part := range w.parts[node] {
		gone := &w.gone[part.object]
		before := *gone
		gone.add(part.lack, by)
		w.Losses += max(gone.beyond(w.spare)-before.beyond(w.spare), 0)
	}
}

func (w *world) unwritable() int {
	if w.up < w.plan.Ack() {
		return len(w.out)
	}
	return w.noWriteQuorum
}
