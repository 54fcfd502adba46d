package records

import (
	"cmp"
	"context"
	"fmt"
	"iter"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// maxPageNames bounds the names that one page of a listing aims for.
const maxPageNames = 1024

// A Listed is one name of a listing.
type Listed struct {
	Name format.Name
	Snapshot
}

// List yields, in byte order, the records whose names have the prefix and come
// after the given bytes. Each is one that was current during the listing, and
// none that was there throughout is left out. It ends at the first error.
//
// Expect is about how many the caller will take, or zero for all. The first page
// has that size, and each later one is twice as large as the one before, up to
// maxPageNames.
func List(ctx context.Context, p *peers.Peers, bucket cluster.BucketID, prefix, after string, expect int) iter.Seq2[Listed, error] {
	return func(yield func(Listed, error) bool) {
		q := format.Query{Bucket: bucket, Prefix: []byte(prefix), After: []byte(after), Registers: cluster.AllPartitions()}
		pageNames := min(cmp.Or(expect, maxPageNames), maxPageNames)
		for {
			page, err := listPage(ctx, p, q, pageNames)
			if err != nil {
				yield(Listed{}, err)
				return
			}
			for _, row := range page.Rows {
				snapshot, err := page.Resolve(ctx, p, row)
				if err != nil {
					yield(Listed{}, fmt.Errorf("%q: %w", row.Name, err))
					return
				}
				if len(snapshot.Value.Record) == 0 {
					continue // a tombstone, or an empty register
				}
				if !yield(Listed{row.Name, snapshot}, nil) {
					return
				}
			}
			if page.Through == nil {
				return
			}
			q.After = page.Through
			pageNames = min(2*pageNames, maxPageNames)
		}
	}
}

// listPage returns about so many names, from a read quorum of every partition.
func listPage(ctx context.Context, p *peers.Peers, q format.Query, names int) (*MergedPage, error) {
	retry := newRetrier(p)
	for {
		m := p.Map()
		b := m.Bucket(q.Bucket)
		if b == nil {
			return nil, errBucketGone
		}
		replies, enough, failures := scan(ctx, p, m, b, q, names)
		if enough {
			return Merge(m, b, replies), nil
		}
		if !retry.again(ctx, m) {
			partial := &MergedPage{Replies: replies}
			unreadable := Unreadable(m, b, q.Registers, partial.Answers)
			return nil, quorumError(ctx, failures, Shortfall(unreadable))
		}
	}
}

// scan asks nodes for a page until the replies make a read quorum in every
// partition, and reports whether they do.
func scan(ctx context.Context, p *peers.Peers, m *cluster.Map, b *cluster.Bucket, q format.Query, names int) (_ map[cluster.NodeName]*wire.ScanReply, enough bool, _ peers.Failures) {
	nodes := m.Names()
	q.Limit = namesPerNode(names, b.Plan.Replicas, len(nodes))
	index := map[cluster.NodeName]int{}
	for i, node := range nodes {
		index[node] = i
	}

	partial := &MergedPage{Replies: map[cluster.NodeName]*wire.ScanReply{}}
	enough, failures := peers.HedgedRequest[wire.ScanReply]{
		Nodes: nodes, Class: peers.Bulk,
		Ask: func(ctx context.Context, i int) (*wire.ScanReply, error) {
			return peers.Call(ctx, p, nodes[i], wire.Scan, m.Epoch, &q)
		},
		Take: func(i int, reply *wire.ScanReply) { partial.Replies[nodes[i]] = reply },
		Enough: func(hoped func(int) bool) bool {
			mayAnswer := func(node cluster.NodeName, partition cluster.Partition) bool {
				return partial.Answers(node, partition) || hoped(index[node])
			}
			return Unreadable(m, b, q.Registers, mayAnswer).Empty()
		},
	}.Run(ctx, p)
	return partial.Replies, enough, failures
}

// namesPerNode returns how many names to ask each node for, so that the merged
// page has about the given number. The merged page ends where the first node's
// does, so there is some slack for a node that has more than its share. Too
// little would only cost another page.
func namesPerNode(names, replicas, nodes int) int {
	const slackDivisor, minSlack = 16, 4
	share := names * replicas / nodes
	return share + names/slackDivisor + minSlack
}
