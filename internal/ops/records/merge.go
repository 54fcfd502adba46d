package records

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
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

// Merge merges the replies that were given under the map m. It leaves out the
// names beyond the end of the shortest page, as some node has not reported on them.
func Merge(m *cluster.Map, b *cluster.Bucket, replies map[cluster.NodeName]*wire.ScanReply) *MergedPage {
	page := &MergedPage{Map: m, Bucket: b, Replies: replies, Through: earliestEnd(replies)}
	rows := map[format.Name]Row{}
	for node, reply := range replies {
		for i := range reply.Page.Entries {
			entry := &reply.Page.Entries[i]
			if page.Through != nil && string(entry.Name) > string(page.Through) {
				break
			}
			if _, ok := rows[entry.Name]; !ok {
				rows[entry.Name] = Row{entry.Name, map[cluster.NodeName]*format.Entry{}}
			}
			rows[entry.Name].Entries[node] = entry
		}
	}
	page.Rows = slices.SortedFunc(maps.Values(rows), func(x, y Row) int { return cmp.Compare(x.Name, y.Name) })
	return page
}

// earliestEnd returns where the shortest page ends, or nil if all reach the last name.
func earliestEnd(replies map[cluster.NodeName]*wire.ScanReply) (earliest []byte) {
	for _, reply := range replies {
		end := reply.Page.Through
		if len(end) == 0 {
			continue
		}
		if earliest == nil || bytes.Compare(end, earliest) < 0 {
			earliest = end
		}
	}
	return earliest
}

// Answers reports whether a node answered for a partition's registers.
func (page *MergedPage) Answers(node cluster.NodeName, p cluster.Partition) bool {
	return page.Replies[node] != nil && page.Replies[node].Registers.Has(p)
}

// States returns a row's group, and each replica's state or nil if it gave none.
func (page *MergedPage) States(row Row) (cluster.Group, []*register.State) {
	partition := row.Name.Partition()
	group := page.Map.Group(page.Bucket, partition)
	states := make([]*register.State, len(group.Nodes))
	for i, node := range group.Nodes {
		if !page.Answers(node, partition) {
			continue
		}
		entry := row.Entries[node]
		switch {
		case entry == nil: // the name is absent on this replica
			states[i] = &register.State{}
		case !entry.Damaged:
			states[i] = &entry.State
		}
	}
	return group, states
}

// Resolve returns a row's chosen content, without its body. If the pages do not
// settle it, it falls back on [Read].
func (page *MergedPage) Resolve(ctx context.Context, p *peers.Peers, row Row) (Snapshot, error) {
	key := format.Key{Bucket: page.Bucket.ID, Name: row.Name}
	group, states := page.States(row)
	if state, settled := register.Settle(states, group.Config); settled {
		return newSnapshot(page.Map, key, state.Value)
	}
	return Read(ctx, p, key)
}

// Unreadable returns those of the given partitions for which no read quorum answers.
func Unreadable(m *cluster.Map, b *cluster.Bucket, among cluster.PartitionSet, answers func(cluster.NodeName, cluster.Partition) bool) (short cluster.PartitionSet) {
	for p := range among.All() {
		group := m.Group(b, p)
		if !group.Config.CanRead(func(i int) bool { return answers(group.Nodes[i], p) }) {
			short.Add(p)
		}
	}
	return short
}

// Shortfall describes the failure of a scan that left some partitions unreadable.
func Shortfall(short cluster.PartitionSet) string {
	return fmt.Sprintf("too few replicas answered for %d of the bucket's %d partitions, so names could be missing", short.Len(), cluster.Partitions)
}
