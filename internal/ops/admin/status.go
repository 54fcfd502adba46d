package admin

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/rpc/wire"
)

// Status is the cluster as its nodes describe it now.
type Status struct {
	Map     *cluster.Map
	Nodes   []NodeStatus   // in the roster's order
	Buckets []BucketStatus // those that the credential may read, by name

	choices choices
}

// NodeStatus is a node of the roster, with its own report if it sent one.
type NodeStatus struct {
	cluster.Node
	Alive  bool
	Report wire.NodeStatus
	Away   bool // down for so long that its seats move
	// Cause says why it sent none and what to do about it, if the error tells.
	Cause string
}

// A NodeState sums up a node in one word.
type NodeState string

// The states of a node.
const (
	Up      NodeState = "up"
	Down    NodeState = "down"
	Away    NodeState = "away"
	Blocked NodeState = "blocked"
	Joining NodeState = "joining"
	Full    NodeState = "full"
)

// State returns the worst that holds of the node.
func (n NodeStatus) State() NodeState {
	switch {
	case n.Away:
		return Away
	case !n.Alive:
		return Down
	case n.Report.Blocked:
		return Blocked
	case n.Report.Waiting != "":
		return Joining
	case n.Report.Full:
		return Full
	}
	return Up
}

// BucketStatus is the health of one bucket's objects.
type BucketStatus struct {
	cluster.Bucket
	heal.Health
}

// A status must come soon even if nodes are down, so its waits are a few times
// StragglerWait, which is a second by default.
const (
	reportWaits = 2 // for the nodes' reports
	surveyWaits = 3 // for the surveys of all buckets together
)

// maxParallelBuckets bounds the buckets that are inspected at once.
const maxParallelBuckets = 8

// Nodes asks every node how it is.
func Nodes(ctx context.Context, p *peers.Peers) (*Status, error) {
	p.Refresh(ctx, p.Map())
	s := &Status{Map: p.Map()}
	names := s.Map.Names()
	answers := peers.AskAll(ctx, p, reportWaits*p.Timing.StragglerWait, names, wire.Status, s.Map.Epoch, &wire.None{})
	for _, n := range s.Map.Nodes {
		status := NodeStatus{Node: n, Away: slices.Contains(p.Away(), n.Name)}
		switch i := slices.Index(names, n.Name); {
		case i < 0: // it was not asked
		case answers[i].Err == nil:
			status.Alive = true
			status.Away = false
			status.Report = *answers[i].Reply
		case errors.Is(answers[i].Err, errkind.Denied):
			return nil, answers[i].Err
		default:
			status.Cause = explainNoReport(n.Name, answers[i].Err)
		}
		s.Nodes = append(s.Nodes, status)
	}
	return s, context.Cause(ctx)
}

// Inspect is Nodes with the health of the buckets. It surveys the partitions
// whose digests disagree for a short time, and where that is not enough takes
// what the stewards last saw.
func Inspect(ctx context.Context, p *peers.Peers) (*Status, error) {
	s, err := Nodes(ctx, p)
	if err != nil {
		return nil, err
	}
	for _, b := range sortedByName(s.Map.Buckets) {
		if objects.CheckRight(p.Identity, b.Name, pki.Read) == nil {
			s.Buckets = append(s.Buckets, BucketStatus{Bucket: b})
		}
	}
	surveying, cancel := context.WithTimeout(ctx, surveyWaits*p.Timing.StragglerWait)
	defer cancel()
	var group errgroup.Group
	group.SetLimit(maxParallelBuckets)
	for i := range s.Buckets {
		group.Go(func() (err error) {
			b := &s.Buckets[i]
			if b.Health, err = heal.HealthOf(ctx, surveying, p, b.ID); err != nil {
				return err
			}
			stewards, _ := s.Stewards(b.ID)
			b.mergeStewards(stewards)
			return nil
		})
	}
	return s, group.Wait()
}

// mergeStewards adds what only the stewards know. After a partial survey, it also takes
// each of their counts that is worse.
func (b *BucketStatus) mergeStewards(stewards wire.Tally) {
	b.Stuck = stewards.Stuck
	b.StuckUploads = stewards.StuckUploads
	b.Moves = stewards.Moves
	if !b.Partial {
		return
	}
	b.LostUploads = max(b.LostUploads, stewards.LostUploads)
	b.OffPlan = max(b.OffPlan, stewards.OffPlan)
	b.Exposed = max(b.Exposed, stewards.Exposed)
	b.Degraded = max(b.Degraded, stewards.Degraded)
	b.Lost = max(b.Lost, stewards.Lost)
	b.Seats = max(b.Seats, stewards.Seats)
	b.Replicas = max(b.Replicas, stewards.Replicas)
	if stewards.Objects > 0 {
		b.Margin = min(b.Margin, stewards.Margin)
	}
}

// Stewards returns what the stewards last saw of a bucket, and the partitions
// whose seats have followed the latest change.
func (s *Status) Stewards(bucket cluster.BucketID) (tally wire.Tally, settled cluster.PartitionSet) {
	for _, n := range s.Nodes {
		tally.Add(n.Report.Buckets[bucket].Tally)
		settled = settled.With(n.Report.Buckets[bucket].Settled)
	}
	return tally, settled
}

// Leader returns raft's leader, or "" if the map cannot change now.
func (s *Status) Leader() cluster.NodeName {
	for _, n := range s.Nodes {
		if n.Report.Leader == n.Name {
			return n.Name
		}
	}
	return ""
}

// Unready returns nil if every node of the roster answers for all its records and
// the map can change, and otherwise the first reason why not.
func (s *Status) Unready() error {
	for _, n := range s.Nodes {
		switch {
		case n.Role == cluster.Destroyed:
		case !n.Alive:
			return fmt.Errorf("%s does not answer", n.Name)
		case n.Report.Waiting != "":
			return fmt.Errorf("%s is waiting: %s", n.Name, n.Report.Waiting)
		case n.Report.Epoch < s.Map.Epoch:
			return fmt.Errorf("%s is at epoch %d of %d", n.Name, n.Report.Epoch, s.Map.Epoch)
		}
	}
	if s.Leader() == "" {
		return fmt.Errorf("the nodes have not chosen a leader at epoch %d", s.Map.Epoch)
	}
	return nil
}
