package model

import (
	"context"
	"encoding/binary"
	"math/bits"
	"math/rand/v2"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/plan"
	"github.com/strew/strew/repair"
)

// A Cluster is a roster of nodes that are up or down. A node's number is its
// place in Nodes.
type Cluster struct {
	roster  *cluster.Map
	numbers map[cluster.NodeName]int
	down    []bool
}

var _ rig.Cluster = (*Cluster)(nil)

// New returns a cluster whose nodes are all up.
func New(spec rig.Spec) *Cluster {
	c := &Cluster{roster: new(cluster.Map), numbers: map[cluster.NodeName]int{}, down: make([]bool, spec.Nodes)}
	for i := range spec.Nodes {
		c.roster.Nodes = append(c.roster.Nodes, cluster.Node{Name: rig.NodeName(i), Zone: spec.Zone(i)})
		c.numbers[rig.NodeName(i)] = i
	}
	return c
}

// Nodes returns the roster's names.
func (c *Cluster) Nodes() []cluster.NodeName { return c.roster.Names() }

// ZoneOf returns the zone of a node, by its number.
func (c *Cluster) ZoneOf(node int) cluster.Zone { return c.roster.Nodes[node].Zone }

// Kill marks a node as down.
func (c *Cluster) Kill(_ context.Context, node cluster.NodeName) error { return c.set(node, true) }

// Start marks a node as up.
func (c *Cluster) Start(_ context.Context, node cluster.NodeName) error { return c.set(node, false) }

// Close has nothing to end.
func (c *Cluster) Close() error { return nil }

func (c *Cluster) set(node cluster.NodeName, down bool) error {
	number, ok := c.numbers[node]
	if !ok {
		return errkind.NotFound.Errorf("there is no node %q", node)
	}
	c.SetDown(number, down)
	return nil
}

// SetDown is Kill or Start by a node's number.
func (c *Cluster) SetDown(node int, down bool) { c.down[node] = down }

// SetZoneDown is Kill or Start for every node of a zone.
func (c *Cluster) SetZoneDown(zone cluster.Zone, down bool) {
	for i, n := range c.roster.Nodes {
		if n.Zone == zone {
			c.SetDown(i, down)
		}
	}
}

// An Object is healthy, and stays where it was placed.
type Object struct {
	Replicas []int
	Holders  []int // by seat

	cluster *Cluster
	plan    plan.Plan
	toWrite int      // the nodes that must be up for a write: ack, or under the fallback m′ + 1
	blocks  []points // by seat
	sigma   int
}

// points is a set of a design's points.
type points [4]uint64

func (p *points) add(other points) {
	for i := range p {
		p[i] |= other[i]
	}
}

func (p points) count() (n int) {
	for _, word := range p {
		n += bits.OnesCount64(word)
	}
	return n
}

// Place draws the replicas and the holders of a new object.
func (c *Cluster) Place(pl plan.Plan, random *rand.Rand) (*Object, error) {
	o := &Object{cluster: c, plan: pl, Replicas: c.Draw(pl.Replicas, random), Holders: c.Draw(pl.N, random)}
	o.toWrite = pl.Ack()
	if fallback := c.roster.Fallback(pl); fallback > 0 {
		o.toWrite = fallback + 1
	}
	if pl.Scheme == plan.Replicate {
		return o, nil
	}
	sharing, err := repair.NewSharing(pl.Design, pl.N, pl.Threshold)
	if err != nil {
		return nil, err
	}
	o.sigma, o.blocks = sharing.Sigma(), make([]points, pl.N)
	for seat := range o.blocks {
		for _, point := range sharing.Block(seat) {
			o.blocks[seat][point/64] |= 1 << (point % 64)
		}
	}
	return o, nil
}

// Draw returns the nodes that the real placement gives to so many seats or replicas.
func (c *Cluster) Draw(count int, random *rand.Rand) (nodes []int) {
	if count == len(c.down) {
		return random.Perm(count)
	}
	for _, name := range c.roster.Rank(binary.BigEndian.AppendUint64(nil, random.Uint64()), count).First(count) {
		nodes = append(nodes, c.numbers[name])
	}
	return nodes
}

// answer reports whether so many of the replicas are up.
func (o *Object) answer(quorum int) bool {
	for i := 0; i < len(o.Replicas) && quorum > 0; i++ {
		if !o.cluster.down[o.Replicas[i]] {
			quorum--
		}
	}
	return quorum <= 0
}

// gather returns what the live holders have, but for one seat.
func (o *Object) gather(except int) (pieces int, subshares points) {
	for seat, holder := range o.Holders {
		if seat != except && !o.cluster.down[holder] {
			pieces++
			subshares.add(o.blocks[seat])
		}
	}
	return pieces, subshares
}

// Readable reports whether the record, m pieces and σ subshares can be had.
func (o *Object) Readable() bool {
	pieces, subshares := o.gather(-1)
	return o.answer(o.plan.ReadQuorum) && pieces >= o.plan.M && subshares.count() >= o.sigma
}

// Writable reports whether a new version of the object would be acknowledged.
// Its seats go to whichever nodes are up.
func (o *Object) Writable() bool {
	unplaced := o.toWrite
	for node := 0; node < len(o.cluster.down) && unplaced > 0; node++ {
		if !o.cluster.down[node] {
			unplaced--
		}
	}
	return unplaced == 0 && o.answer(o.plan.WriteQuorum())
}

// Repairable reports whether the holder of a lost seat could get all of it back.
func (o *Object) Repairable(seat int) bool {
	pieces, subshares := o.gather(seat)
	with := subshares
	with.add(o.blocks[seat])
	return !o.cluster.down[o.Holders[seat]] && o.answer(o.plan.ReadQuorum) && pieces >= o.plan.M && with == subshares
}
