package admin

import (
	"context"
	"slices"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/plan"
)

// epochLeap takes a forced map past any epoch that only the lost nodes knew of.
const epochLeap = 1000

// A Recovery is what going on without a raft majority, or without enough
// replicas, has cost or would cost.
type Recovery struct {
	Losses []Loss
	// Replanned lists the buckets whose plans took more nodes than are left.
	Replanned []cluster.Bucket
	// GivenUp lists the nodes that were waiting for the disks that they had before.
	GivenUp []cluster.NodeName
}

// Recover forces a new generation of the map on the nodes that are left, without
// raft. Wiped nodes then wait for their former disks no more, and catch up from
// whatever replicas remain, those that nodes no longer trust included. Every node of
// the roster must either answer or be declared destroyed, as one that came back
// could otherwise serve the old generation.
func Recover(ctx context.Context, p *peers.Peers, destroyed []cluster.NodeName, dryRun bool) (r Recovery, err error) {
	if err := RequireAdmin(p); err != nil {
		return r, err
	}
	status, err := Nodes(ctx, p)
	if err != nil {
		return r, err
	}
	next, err := forcedMap(status, destroyed)
	if err != nil {
		return r, err
	}
	r.GivenUp = waitingForDisks(status)
	if r.Replanned, err = shrinkPlans(next, p.Now()); err != nil {
		return r, err
	}
	if err := next.Check(); err != nil {
		return r, err
	}
	r.Losses, err = lossesWithout(ctx, p, destroyed)
	if err != nil || dryRun {
		return r, err
	}

	// One node is enough, as the others adopt any later map that they hear of.
	var failures peers.Failures
	names := next.Names()
	for i, a := range peers.AskAll(ctx, p, p.Timing.IdleTimeout, names, wire.Force, status.Map.Epoch, &wire.Proposal{Map: next.Encode()}) {
		if a.Err != nil {
			failures.Add(names[i], a.Err)
		}
	}
	if len(failures) == len(names) {
		return r, errkind.Uncertain.Wrap(failures.Err("no node confirmed the new map"))
	}
	return r, p.Adopt(next)
}

// shrinkPlans gives a new plan to each bucket of next whose own takes more nodes than
// are left, and returns those buckets.
func shrinkPlans(next *cluster.Map, now time.Time) (replanned []cluster.Bucket, err error) {
	nodes := len(next.Active())
	for i := range next.Buckets {
		b := &next.Buckets[i]
		if b.Plan.Validate(nodes) == nil {
			continue
		}
		if err := shrinkAuto(next, b, now); err != nil {
			return replanned, err
		}
		if b.Plan.Validate(nodes) == nil {
			replanned = append(replanned, *b)
			continue
		}
		pl, err := FirstPlan(next.Roster(), b.PlannedGoal(), b.Auto)
		if err != nil { // its pins or its target are out of reach now
			pl, err = cluster.ChoosePlan(next.Roster(), plan.Goal{Scheme: b.Plan.Scheme, P: b.Goal.P, ZoneP: b.Goal.ZoneP, Reads: b.Goal.Reads})
		}
		if err != nil {
			return replanned, err
		}
		next.BeginMigration(b)
		b.Plan, b.LastChange = pl, cluster.PlanChange{}
		replanned = append(replanned, *b)
	}
	return replanned, nil
}

func waitingForDisks(status *Status) (nodes []cluster.NodeName) {
	m := status.Map
	for _, n := range status.Nodes {
		waits := func(b cluster.Bucket) bool { return m.RefillState(n.Name, b.ID).Stage == cluster.Waiting }
		if n.Alive && (n.Report.Store != n.Store || slices.ContainsFunc(m.Buckets, waits)) {
			nodes = append(nodes, n.Name)
		}
	}
	return nodes
}

// forcedMap returns the first map of the next generation, or says why none may be forced.
func forcedMap(status *Status, destroyed []cluster.NodeName) (*cluster.Map, error) {
	if err := status.checkNoneAnswers(destroyed); err != nil {
		return nil, err
	}
	m := status.Map
	next := m.Next()
	if len(destroyed) > 0 {
		next = m.BeginChange()
	}
	next.Generation = m.Generation + 1
	next.Epoch = m.Epoch + epochLeap
	next.Forced = true
	next.Refills = nil // the stores that they were waiting for are given up
	for _, name := range destroyed {
		if m.Node(name) == nil {
			return nil, errkind.NotFound.Errorf("there is no node %q; see strew status", name)
		}
		next.Node(name).Role = cluster.Destroyed
	}

	var silent []cluster.NodeName
	needed := status.Leader() == ""
	for _, n := range status.Nodes {
		switch entry := next.Node(n.Name); {
		case entry.Role == cluster.Destroyed:
		case !n.Alive || n.Report.Epoch != m.Epoch:
			silent = append(silent, n.Name)
		default:
			entry.Store = n.Report.Store
			needed = needed || n.Report.Blocked
		}
	}
	switch {
	case len(silent) > 0:
		return nil, errkind.Unavailable.Errorf("every node must answer with the latest map or be declared destroyed, and %s did not; start them, or name them as destroyed", peers.List(silent))
	case !needed:
		return nil, errkind.Condition.Errorf("the map has its majority and no node is stuck, so there is nothing to recover; remove lost nodes with strew cluster remove --destroyed")
	}
	return next, nil
}
