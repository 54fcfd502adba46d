package model

import (
	"context"
	"math"
	"math/rand/v2"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/strew/strew/plan"
)

// FailureRates say how nodes fail over time. Every wait is exponential.
type FailureRates struct {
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
func (c FailureRates) ChangesPerYear() float64 {
	return 2*(1-c.P)*perYear(c.Outage) - 2*math.Log1p(-c.DiskFailure)
}

func perYear(mean time.Duration) float64 { return float64(plan.Year) / float64(mean) }

// A Share is a part of the time, with a 95% interval from the spread between
// equal periods of the run.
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
	periods  = 20
	studentT = 2.093 // for 95% and periods − 1 degrees of freedom
)

// Live lets years pass over objects of one plan, one event after another.
func (c *Cluster) Live(ctx context.Context, objects []*Object, rates FailureRates, years float64, random *rand.Rand) (History, error) {
	w := newSimulation(len(c.down), objects)
	components := w.components(rates)
	var unreadable, unwritable [periods]float64
	for i := range periods {
		length := years / periods
		// Waits have no memory, so the one that a period's end cuts short is drawn anew.
		for left, events := length, 0; ; events++ {
			if events%4096 == 0 && ctx.Err() != nil {
				return History{}, context.Cause(ctx)
			}
			rate := eventRate(components)
			wait := min(random.ExpFloat64()/rate, left)
			weight := wait / length / float64(len(objects))
			unreadable[i] += weight * float64(w.unreadable)
			unwritable[i] += weight * float64(w.unwritable())
			if left -= wait; left <= 0 {
				break
			}
			applyEvent(components, random.Float64()*rate, random)
		}
	}
	w.Unreadable, w.Unwritable = shareOf(unreadable[:]), shareOf(unwritable[:])
	return w.History, nil
}

func shareOf(samples []float64) Share {
	mean, deviation := stat.MeanStdDev(samples, nil)
	margin := studentT * stat.StdErr(deviation, periods)
	return Share{min(mean, 1), max(mean-margin, 0), min(mean+margin, 1)}
}

// A component is some things that fail and are repaired, each on its own: nodes, groups or disks.
type component struct {
	members        []int // the failed ones first
	failed         int
	fails, repairs float64 // a year, for each member that can
	change         func(member, by int)
}

func newComponent(members int, fails, repairs float64, change func(member, by int)) *component {
	c := &component{members: make([]int, members), fails: fails, repairs: repairs, change: change}
	for i := range c.members {
		c.members[i] = i
	}
	return c
}

func (c *component) failureRate() float64 { return c.fails * float64(len(c.members)-c.failed) }
func (c *component) repairRate() float64  { return c.repairs * float64(c.failed) }

// eventRate returns how many failures and repairs come in a year, as things stand.
func eventRate(components []*component) (rate float64) {
	for _, c := range components {
		rate += c.failureRate() + c.repairRate()
	}
	return rate
}

// applyEvent brings about the failure or repair that a draw from the summed rates falls on.
func applyEvent(components []*component, draw float64, random *rand.Rand) {
	for _, c := range components {
		if draw -= c.failureRate(); draw < 0 {
			i := c.failed + random.IntN(len(c.members)-c.failed)
			c.members[i], c.members[c.failed] = c.members[c.failed], c.members[i]
			c.change(c.members[c.failed], +1)
			c.failed++
			return
		}
		if draw -= c.repairRate(); draw < 0 {
			i := random.IntN(c.failed)
			c.failed--
			c.members[i], c.members[c.failed] = c.members[c.failed], c.members[i]
			c.change(c.members[c.failed], -1)
			return
		}
	}
}

// A simulation keeps counts, so that an event costs only the objects on its nodes.
type simulation struct {
	History
	toWrite int       // as in Object
	reasons []int     // by node, the causes that keep it down
	parts   [][]part  // by node
	out     []missing // by object, on nodes that are down
	gone    []missing // by object, on failed disks

	up                        int
	unreadable, noWriteQuorum int
	spare, spareForWrites     missing
}

// missing counts an object's seats and replicas.
type missing struct{ seats, replicas int32 }

func (l missing) beyond(spare missing) int {
	if l.seats > spare.seats || l.replicas > spare.replicas {
		return 1
	}
	return 0
}

type part struct {
	object int32
	missing
}

func newSimulation(nodes int, objects []*Object) *simulation {
	pl := objects[0].plan
	w := &simulation{
		toWrite: objects[0].toWrite, up: nodes, reasons: make([]int, nodes), parts: make([][]part, nodes),
		out: make([]missing, len(objects)), gone: make([]missing, len(objects)),
		spare:          missing{int32(pl.N - pl.Need()), int32(pl.Replicas - pl.ReadQuorum)},
		spareForWrites: missing{int32(pl.N), int32(pl.Replicas - pl.WriteQuorum())},
	}
	for i, o := range objects {
		for _, node := range o.Holders {
			w.parts[node] = append(w.parts[node], part{int32(i), missing{seats: 1}})
		}
		for _, node := range o.Replicas {
			w.parts[node] = append(w.parts[node], part{int32(i), missing{replicas: 1}})
		}
	}
	return w
}

func (w *simulation) components(c FailureRates) []*component {
	nodes := len(w.reasons)
	components := outageComponents(c, nodes, w.countOutage)
	if c.DiskFailure > 0 {
		components = append(components, newComponent(nodes, -math.Log1p(-c.DiskFailure), perYear(c.RepairTime), w.countDiskFailure))
	}
	return components
}

// outageComponents splits the downtime so that a node is up for P of the time in all.
// They call count with +1 when a node gets a reason to be down, and with −1 when that ends.
func outageComponents(c FailureRates, nodes int, count func(node, by int)) []*component {
	repairs := perYear(c.Outage)
	groupUp := 1 - c.Together*(1-c.P)
	failing := func(up float64) float64 { return max(repairs*(1-up)/up, 0) }
	components := []*component{newComponent(nodes, failing(c.P/groupUp), repairs, count)}
	if c.Together > 0 {
		components = append(components, newComponent(c.Groups, failing(groupUp), repairs, func(group, by int) {
			for node := group; node < nodes; node += c.Groups {
				count(node, by)
			}
		}))
	}
	return components
}

func (l *missing) add(other missing, by int) {
	l.seats, l.replicas = l.seats+int32(by)*other.seats, l.replicas+int32(by)*other.replicas
}

// countOutage adds a reason for a node to be down, or takes one away.
func (w *simulation) countOutage(node, by int) {
	was := w.reasons[node]
	if w.reasons[node] += by; was > 0 && w.reasons[node] > 0 {
		return
	}
	w.up -= by
	wasReadable := w.unreadable == 0
	for _, part := range w.parts[node] {
		out := &w.out[part.object]
		before := *out
		out.add(part.missing, by)
		w.unreadable += out.beyond(w.spare) - before.beyond(w.spare)
		w.noWriteQuorum += out.beyond(w.spareForWrites) - before.beyond(w.spareForWrites)
	}
	if wasReadable && w.unreadable > 0 {
		w.Outages++
	}
}

// countDiskFailure fails a node's disk, or ends its rebuilding.
func (w *simulation) countDiskFailure(node, by int) {
	w.countOutage(node, by)
	for _, part := range w.parts[node] {
		gone := &w.gone[part.object]
		before := *gone
		gone.add(part.missing, by)
		w.Losses += max(gone.beyond(w.spare)-before.beyond(w.spare), 0)
	}
}

func (w *simulation) unwritable() int {
	if w.up < w.toWrite {
		return len(w.out)
	}
	return w.noWriteQuorum
}
