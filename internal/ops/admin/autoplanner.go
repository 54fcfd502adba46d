package admin

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/seats"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/plan"
)

// An AutoPlanner keeps the plans of the buckets with Auto up to date; autodecide.go has the rules.
// Every node has one, and that of raft's leader acts. Only Wanted may be called concurrently.
type AutoPlanner struct {
	Peers *peers.Peers
	Pace  Pace

	roster       []cluster.Node // the active nodes, as last seen
	rosterMoving bool           // the change that made them so is under way
	steady       time.Time      // since when they have been so, with that change ended
	// refusals keeps each for Pace.Settle, since a check for room lists the whole bucket.
	refusals map[cluster.BucketID]wire.WantedPlan

	mu     sync.Mutex
	wanted map[cluster.BucketID]wire.WantedPlan
}

// Watch notes the latest map. Nodes that do not lead call it too, so that a new leader knows
// for how long the roster has been steady.
func (a *AutoPlanner) Watch(m *cluster.Map) {
	active := m.Active()
	changed := !slices.EqualFunc(active, a.roster, func(x, y cluster.Node) bool { return x.Name == y.Name })
	if changed || a.rosterMoving {
		a.roster, a.rosterMoving, a.steady = active, m.Moving(), a.Peers.Now()
	}
}

// Wanted returns the change that the last call of Next held back for a bucket, or nil.
func (a *AutoPlanner) Wanted(b *cluster.Bucket) *wire.WantedPlan {
	a.mu.Lock()
	defer a.mu.Unlock()
	if w, ok := a.wanted[b.ID]; ok && b.Auto && w.Change.From == b.Plan {
		return &w
	}
	return nil
}

// Next measures the nodes, and returns a map that changes one bucket, or nil if no change is due.
func (a *AutoPlanner) Next(ctx context.Context) (next *cluster.Map, err error) {
	status, err := Nodes(ctx, a.Peers)
	if err != nil {
		return nil, err
	}
	m := status.Map
	a.Watch(m)
	situationOf := status.situations(a.Pace, a.steady, a.Peers.Now())
	wanted, refusals := map[cluster.BucketID]wire.WantedPlan{}, map[cluster.BucketID]wire.WantedPlan{}
	for _, b := range m.Buckets {
		if !b.Auto || b.Closed {
			continue
		}
		d, ok := situationOf(b).decide()
		if !ok {
			continue
		}
		switch last := a.refusals[b.ID]; {
		case d.Wait != "":
		case d.To != b.Plan && !status.couldServe(b, d.To):
			d.Wait = wire.WaitNodes
		case last.To == d.To && d.Change.At < last.Until:
			d.WantedPlan, refusals[b.ID] = last, last
		case next != nil:
			d.Wait = wire.WaitChange
		default:
			proposal, refusal := a.prepare(ctx, m, &b, d)
			if refusal == nil {
				next = proposal
				continue
			}
			d.Wait, d.Refusal, d.Until = wire.WaitRefused, refusal.Error(), a.Peers.Now().Add(a.Pace.Settle).Unix()
			refusals[b.ID] = d.WantedPlan
		}
		if d.To != b.Plan {
			wanted[b.ID] = d.WantedPlan
		}
	}
	a.refusals = refusals
	a.mu.Lock()
	defer a.mu.Unlock()
	a.wanted = wanted
	return next, context.Cause(ctx)
}

// couldServe reports whether the nodes that are up could read and write every partition of a bucket
// during a change to pl, and acknowledge a store. Otherwise the change would take service away, and not end.
func (s *Status) couldServe(b cluster.Bucket, pl plan.Plan) bool {
	up := nodeSet{}
	for _, n := range s.Nodes {
		up[n.Name] = n.Alive && n.Report.Waiting == ""
	}
	during := s.Map.BeginChange()
	changed := during.Bucket(b.ID)
	changed.Plan = pl
	unserved := cluster.PartitionsWhere(func(partition cluster.Partition) bool {
		group := during.Group(changed, partition)
		isUp := func(i int) bool { return up[group.Nodes[i]] }
		return !group.Config.CanRead(isUp) || !group.Config.CanWrite(isUp)
	})
	return unserved.Empty() && up.count(during.Active()) >= seats.WithSpare(pl.Need(), pl.N)
}

// prepare returns the map that carries out a decision, if it passes the checks of [SetBucket].
// Unlike an admin, it does not go ahead when the room cannot be told.
func (a *AutoPlanner) prepare(ctx context.Context, m *cluster.Map, b *cluster.Bucket, d decision) (*cluster.Map, error) {
	if err := requireRoom(ctx, a.Peers, m, b, d.To); err != nil {
		return nil, fmt.Errorf("bucket %s keeps its plan, because %w", b.Name, err)
	}
	to := *b
	to.Plan, to.Basis = d.To, d.basis
	if to.Plan != b.Plan {
		to.LastChange = d.Change
	}
	next, err := withBucket(m, to)
	if err != nil {
		return nil, err
	}
	_, err = cluster.Decode(next.Encode()) // as every node will
	return next, err
}

// situations returns a function that gives the situation of each bucket.
func (s *Status) situations(pace Pace, steady, now time.Time) func(cluster.Bucket) situation {
	// The nodes that are down are left out, with all their history. Otherwise one long outage,
	// counted among many short ones, would pass for a steady loss of availability.
	up := &Status{Map: &cluster.Map{}, Nodes: s.Nodes}
	for _, n := range s.Nodes {
		if n.Alive && n.Role == cluster.Active {
			up.Map.Nodes = append(up.Map.Nodes, n.Node)
		}
	}
	fit, roster := up.Fit(), s.Map.Roster()
	return func(b cluster.Bucket) situation {
		return situation{
			roster: roster, bucket: b, choices: &s.choices,
			node: fit.own(b.PlannedGoal().ZoneAvailability()), zone: fit.Zone, allUp: len(up.Map.Nodes) == len(roster),
			zoneDown: up.Map.Roster().Zones() < roster.Zones(), moving: s.Map.Moving(), steady: steady, now: now, pace: pace,
		}
	}
}

// Wanted returns the change that raft's leader wants for a bucket and has not made, or nil.
func (s *Status) Wanted(bucket cluster.BucketID) *wire.WantedPlan {
	for _, n := range s.Nodes {
		if n.Name == s.Leader() {
			return n.Report.Buckets[bucket].Wanted
		}
	}
	return nil
}
