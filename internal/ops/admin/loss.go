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
)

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

// lossesWithout lists what is lost if the destroyed nodes, and the records that
// wiped nodes have not caught up on, never return. Nodes that are merely down
// are taken to have theirs.
func lossesWithout(ctx context.Context, p *peers.Peers, destroyed []cluster.NodeName) (losses []Loss, err error) {
	m := p.Map()
	for i := range m.Buckets {
		b := &m.Buckets[i]
		// This scan is only to learn which nodes answer for which partitions.
		q := format.Query{Bucket: b.ID, Limit: 1, Registers: cluster.AllPartitions()}
		page, err := scanRemaining(ctx, p, m, q)
		if err != nil {
			return nil, err
		}
		loss := Loss{Bucket: b.Name}
		r := b.Plan.ReadQuorum
		if m.Previous != nil {
			r = m.Previous.Quorums[b.ID].R
		}
		short := cluster.PartitionsWhere(func(partition cluster.Partition) bool {
			group := m.Group(b, partition)
			left := group.Config[len(group.Config)-1].Count(func(i int) bool {
				node := group.Nodes[i]
				return !slices.Contains(destroyed, node) && (page.Replies[node] == nil || page.Answers(node, partition))
			})
			if left == 0 {
				loss.Emptied++
			}
			return left < r
		})
		if short.Empty() {
			continue
		}
		loss.Partitions = short.Len()
		if err := loss.listNames(ctx, p, m, b.ID, short); err != nil {
			return nil, err
		}
		losses = append(losses, loss)
	}
	return losses, nil
}

// listNames fills in Doubtful and Lost from all that is left of some partitions.
func (l *Loss) listNames(ctx context.Context, p *peers.Peers, m *cluster.Map, bucket cluster.BucketID, partitions cluster.PartitionSet) error {
	const namesPerPage = 1024
	q := format.Query{Bucket: bucket, Limit: namesPerPage, Registers: partitions, Holdings: partitions, Distrusted: true}
	for {
		page, err := scanRemaining(ctx, p, m, q)
		if err != nil {
			return err
		}
		l.addNames(page)
		if page.Through == nil {
			return nil
		}
		q.After = page.Through
	}
}

func (l *Loss) addNames(page *records.MergedPage) {
	for _, row := range page.Rows {
		var latest register.State
		hasSeats := false
		for _, entry := range row.Entries {
			latest = register.Merge(latest, entry.State)
			hasSeats = hasSeats || len(entry.Holdings) > 0
		}
		if len(latest.Value.Record) > 0 {
			l.Doubtful = append(l.Doubtful, row.Name)
		} else if hasSeats {
			l.Lost = append(l.Lost, row.Name)
		}
	}
}

// scanRemaining merges one page from the nodes that answer, however few they are.
func scanRemaining(ctx context.Context, p *peers.Peers, m *cluster.Map, q format.Query) (*records.MergedPage, error) {
	names := m.Names()
	replies := map[cluster.NodeName]*wire.ScanReply{}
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
