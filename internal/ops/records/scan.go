package records

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// A MergedPage is several nodes' pages for one query, merged by name as far as all of them reach.
type MergedPage struct {
	Map     *cluster.Map
	Bucket  *cluster.Bucket
	Replies map[cluster.NodeName]*wire.ScanReply // of the nodes that answered
	Rows    []Row
	// Through is where the next query goes on, or empty at the end.
	Through []byte
}

// A Row is what the nodes have under one name.
type Row struct {
	Name    format.Name
	Entries map[cluster.NodeName]*format.Entry
}

// Merge makes a batch of replies that were given under the map m.
func Merge(m *cluster.Map, b *cluster.Bucket, replies map[cluster.NodeName]*wire.ScanReply) *MergedPage {
	batch := &MergedPage{Map: m, Bucket: b, Replies: replies}
	for _, reply := range replies {
		if t := reply.Page.Through; len(t) > 0 && (batch.Through == nil || bytes.Compare(t, batch.Through) < 0) {
			batch.Through = t
		}
	}
	rows := map[format.Name]Row{}
	for node, reply := range replies {
		for i := range reply.Page.Entries {
			entry := &reply.Page.Entries[i]
			if batch.Through != nil && string(entry.Name) > string(batch.Through) {
				break
			}
			if _, ok := rows[entry.Name]; !ok {
				rows[entry.Name] = Row{entry.Name, map[cluster.NodeName]*format.Entry{}}
			}
			rows[entry.Name].Entries[node] = entry
		}
	}
	batch.Rows = slices.SortedFunc(maps.Values(rows), func(x, y Row) int { return cmp.Compare(x.Name, y.Name) })
	return batch
}

// Answers reports whether a node answered for a partition's registers.
func (b *MergedPage) Answers(node cluster.NodeName, p cluster.Partition) bool {
	return b.Replies[node] != nil && b.Replies[node].Registers.Has(p)
}

// States returns a row's group, and each replica's state or nil if it gave none.
func (b *MergedPage) States(row Row) (cluster.Group, []*register.State) {
	partition := row.Name.Partition()
	group := b.Map.Group(b.Bucket, partition)
	states := make([]*register.State, len(group.Nodes))
	for i, node := range group.Nodes {
		switch entry := row.Entries[node]; {
		case !b.Answers(node, partition):
		case entry == nil:
			states[i] = &register.State{}
		case !entry.Damaged:
			states[i] = &entry.State
		}
	}
	return group, states
}

// Resolve returns a row's chosen content, without its body. Where the pages do
// not settle it, it is read.
func (b *MergedPage) Resolve(ctx context.Context, p *peers.Peers, row Row) (Snapshot, error) {
	key := format.Key{Bucket: b.Bucket.ID, Name: row.Name}
	group, states := b.States(row)
	if state, ok := register.Settle(states, group.Config); ok {
		return snapshot(b.Map, key, state.Value)
	}
	return Read(ctx, p, key)
}

// Unreadable returns the partitions among some for which too few replicas answer.
func Unreadable(m *cluster.Map, b *cluster.Bucket, among cluster.PartitionSet, answers func(cluster.NodeName, cluster.Partition) bool) (short cluster.PartitionSet) {
	for p := range among.All() {
		group := m.Group(b, p)
		if !group.Config.CanRead(func(i int) bool { return answers(group.Nodes[i], p) }) {
			short.Add(p)
		}
	}
	return short
}

// Shortfall words the failure of a scan that left some partitions unreadable.
func Shortfall(short cluster.PartitionSet) string {
	return fmt.Sprintf("too few replicas answered for %d of the bucket's %d partitions, so names could be missing", short.Len(), cluster.Partitions)
}

// A Listed is one name of a listing.
type Listed struct {
	Name format.Name
	Snapshot
}

// List yields, in byte order, the records whose names have the prefix and come
// after the given bytes. Each is one that was current during the listing, and
// none that was there throughout is left out. It ends at the first error.
// Expect is about how many the caller will take, or zero for all.
func List(ctx context.Context, p *peers.Peers, bucket cluster.BucketID, prefix, after string, expect int) iter.Seq2[Listed, error] {
	const maxPerPage = 1024
	return func(yield func(Listed, error) bool) {
		q := format.Query{Bucket: bucket, Prefix: []byte(prefix), After: []byte(after), Registers: cluster.AllPartitions()}
		for want := min(cmp.Or(expect, maxPerPage), maxPerPage); ; want = min(2*want, maxPerPage) {
			batch, err := listPage(ctx, p, q, want)
			if err != nil {
				yield(Listed{}, err)
				return
			}
			for _, row := range batch.Rows {
				s, err := batch.Resolve(ctx, p, row)
				if err != nil {
					yield(Listed{}, fmt.Errorf("%q: %w", row.Name, err))
					return
				}
				if len(s.Value.Record) > 0 && !yield(Listed{row.Name, s}, nil) {
					return
				}
			}
			if q.After = batch.Through; q.After == nil {
				return
			}
		}
	}
}

// listPage asks for about want names, of enough nodes for a read quorum in every partition.
func listPage(ctx context.Context, p *peers.Peers, q format.Query, want int) (*MergedPage, error) {
	for retry := newRetry(p); ; {
		m := p.Map()
		b := m.Bucket(q.Bucket)
		if b == nil {
			return nil, errBucketGone
		}
		nodes, q := m.Names(), q
		q.Limit = want*b.Plan.Replicas/len(nodes) + want/16 + 4
		index := map[cluster.NodeName]int{}
		for i, node := range nodes {
			index[node] = i
		}

		taken := &MergedPage{Replies: map[cluster.NodeName]*wire.ScanReply{}}
		ok, failures := peers.HedgedRequest[wire.ScanReply]{
			Nodes: nodes, Class: peers.Bulk,
			Ask: func(ctx context.Context, i int) (*wire.ScanReply, error) {
				return peers.Call(ctx, p, nodes[i], wire.Scan, m.Epoch, &q)
			},
			Take: func(i int, reply *wire.ScanReply) { taken.Replies[nodes[i]] = reply },
			Enough: func(hoped func(int) bool) bool {
				return Unreadable(m, b, q.Registers, func(node cluster.NodeName, part cluster.Partition) bool {
					return taken.Answers(node, part) || hoped(index[node])
				}).Empty()
			},
		}.Run(ctx, p)
		if ok {
			return Merge(m, b, taken.Replies), nil
		}
		if !retry.again(ctx, m) {
			return nil, retry.err(ctx, failures, Shortfall(Unreadable(m, b, q.Registers, taken.Answers)))
		}
	}
}
