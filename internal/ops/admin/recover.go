package admin

import (
	"context"
	"errors"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/plan"
)

// epochLeap takes a forced map past any epoch that only the lost nodes knew of.
const epochLeap = 1000

// A Loss is what one bucket loses by going on without some replicas.
type Loss struct {
	Bucket cluster.BucketName
	// Partitions counts those with fewer than r replicas left, which may miss
	// their latest writes, and Emptied those among them with none.
	Partitions, Emptied int
	// Doubtful lists the names in them that a replica still knows. Each keeps the
	// latest state that is left, which may be an older one.
	Doubtful []format.Name
	// Lost lists the names of which seats are left, but no record. A name that
	// left no trace on any remaining node cannot be listed.
	Lost []format.Name
}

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
	for i := range next.Buckets {
		b, left := &next.Buckets[i], len(next.Active())
		if b.Plan.Validate(left) == nil {
			continue
		}
		pl, err := plan.Choose(left, b.Goal)
		if err != nil { // its pins or its target are out of reach now
			pl, err = cluster.ChoosePlan(len(next.Active()), plan.Goal{Scheme: b.Plan.Scheme, P: b.Goal.P, Reads: b.Goal.Reads})
		}
		if err != nil {
			return r, err
		}
		b.Plan, b.Migrating = pl, true
		r.Replanned = append(r.Replanned, *b)
	}
	if err := next.Check(); err != nil {
		return r, err
	}
	if r.Losses, err = lossesWithout(ctx, p, destroyed); err != nil || dryRun {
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

func waitingForDisks(status *Status) (nodes []cluster.NodeName) {
	m := status.Map
	for _, n := range status.Nodes {
		waits := func(b cluster.Bucket) bool { return m.Place(n.Name, b.ID).Stage == cluster.Waiting }
		if n.Alive && (n.Report.Store != n.Store || slices.ContainsFunc(m.Buckets, waits)) {
			nodes = append(nodes, n.Name)
		}
	}
	return nodes
}

func forcedMap(status *Status, destroyed []cluster.NodeName) (*cluster.Map, error) {
	if err := status.refuseLiving(destroyed); err != nil {
		return nil, err
	}
	m := status.Map
	next := m.Next()
	if len(destroyed) > 0 {
		next = m.BeginChange()
	}
	next.Generation, next.Epoch, next.Forced = m.Generation+1, m.Epoch+epochLeap, true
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
			entry.Store, needed = n.Report.Store, needed || n.Report.Blocked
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

// lossesWithout lists what is lost if the destroyed nodes, and the records that
// wiped nodes have not caught up on, never return. Nodes that are merely down
// are taken to have theirs.
func lossesWithout(ctx context.Context, p *peers.Peers, destroyed []cluster.NodeName) (losses []Loss, err error) {
	m := p.Map()
	for i := range m.Buckets {
		b := &m.Buckets[i]
		q := format.Query{Bucket: b.ID, Limit: 1, Registers: cluster.AllPartitions()}
		batch, err := scanLeft(ctx, p, m, q)
		if err != nil {
			return nil, err
		}
		loss, r := Loss{Bucket: b.Name}, b.Plan.ReadQuorum
		if m.Previous != nil {
			r = m.Previous.Quorums[b.ID].R
		}
		short := cluster.PartitionsWhere(func(partition cluster.Partition) bool {
			group := m.Group(b, partition)
			left := group.Config[len(group.Config)-1].Count(func(i int) bool {
				node := group.Nodes[i]
				return !slices.Contains(destroyed, node) && (batch.Replies[node] == nil || batch.Answers(node, partition))
			})
			if left == 0 {
				loss.Emptied++
			}
			return left < r
		})
		if loss.Partitions = short.Len(); short.Empty() {
			continue
		}
		for q = (format.Query{Bucket: b.ID, Limit: 1024, Registers: short, Holdings: short, Distrusted: true}); ; {
			if batch, err = scanLeft(ctx, p, m, q); err != nil {
				return nil, err
			}
			loss.note(batch)
			if q.After = batch.Through; q.After == nil {
				break
			}
		}
		losses = append(losses, loss)
	}
	return losses, nil
}

func (l *Loss) note(batch *records.MergedPage) {
	for _, row := range batch.Rows {
		var top register.State
		seats := false
		for _, entry := range row.Entries {
			top, seats = register.Merge(top, entry.State), seats || len(entry.Holdings) > 0
		}
		if len(top.Value.Record) > 0 {
			l.Doubtful = append(l.Doubtful, row.Name)
		} else if seats {
			l.Lost = append(l.Lost, row.Name)
		}
	}
}

func scanLeft(ctx context.Context, p *peers.Peers, m *cluster.Map, q format.Query) (*records.MergedPage, error) {
	names, replies := m.Names(), map[cluster.NodeName]*wire.ScanReply{}
	for i, a := range peers.AskAll(ctx, p, p.Timing.IdleTimeout, names, wire.Scan, m.Epoch, &q) {
		if a.Err == nil {
			replies[names[i]] = a.Reply
		}
	}
	if p.Map() != m {
		return nil, errkind.Condition.Wrap(errors.New("the map changed meanwhile; try again"))
	}
	return records.Merge(m, m.Bucket(q.Bucket), replies), context.Cause(ctx)
}
