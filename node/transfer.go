package node

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
)

// transferPageEntries is how many names a transfer asks of each replica at once. It only
// bounds the size of a page, and of the commit that stores it.
const transferPageEntries = 2048

var errLayoutChanged = errors.New("the map changed while it caught up")

// A sourceCheck reports whether the replicas that gave their state are enough. Replied
// also includes those that answered only to say that they have nothing to give. Both
// take an index into group.Nodes.
type sourceCheck func(group cluster.Group, gave, replied func(replica int) bool) bool

// A transferRule says what a transfer needs, and what becomes of the node's own states.
type transferRule struct {
	// enough is what it takes to transfer a name.
	enough sourceCheck
	// enoughToDiscard is nil if the node trusts its own states, which are then merged with
	// the others'. If it does not, the others' replace its own where this check passes.
	// Where only enough passes, all that any replica has kept is merged, trusted or not.
	enoughToDiscard sourceCheck
}

func (r transferRule) distrustsOwn() bool { return r.enoughToDiscard != nil }

// transfer merges other replicas' floors, promises and accepted values, chosen or not, into
// the store, a page at a time. It returns the partitions that had enough sources for every
// name. Each page is stored under the epoch that it was read in, or not at all.
func (s *server) transfer(ctx context.Context, m *cluster.Map, b *cluster.Bucket, partitions cluster.PartitionSet, rule transferRule) (cluster.PartitionSet, peers.Failures, error) {
	nodes := replicasOf(m, b, partitions)
	var failures peers.Failures
	var after []byte
	// A partition is dropped from partitions as soon as one page has too few sources for it.
	for !partitions.Empty() {
		q := &format.Query{Bucket: b.ID, After: after, Limit: transferPageEntries, Registers: partitions, Bodies: true, Distrusted: rule.distrustsOwn()}
		epoch := s.epoch()
		replies := s.scanAll(ctx, nodes, epoch, q, &failures)
		page := records.Merge(m, b, replies)
		complete, err := s.storePage(epoch, page, partitions, rule)

		// A change of the map explains a failure to store the page, so look at that first.
		latest := s.peers.Map()
		if latest.Layout != m.Layout || latest.Bucket(b.ID) == nil || ctx.Err() != nil {
			return cluster.PartitionSet{}, nil, cmp.Or(context.Cause(ctx), errLayoutChanged)
		}
		if latest.Epoch != epoch {
			// The groups are the same, so only this page has to be read again.
			if err := s.adopt(latest); err != nil {
				return cluster.PartitionSet{}, nil, err
			}
			continue
		}

		partitions = complete
		after = page.Through
		if err != nil || after == nil {
			return partitions, failures, err
		}
	}
	return partitions, failures, nil
}

// replicasOf returns the nodes that are a replica of any of the partitions.
func replicasOf(m *cluster.Map, b *cluster.Bucket, partitions cluster.PartitionSet) (nodes []cluster.NodeName) {
	for p := range partitions.All() {
		nodes = append(nodes, m.Group(b, p).Nodes...)
	}
	slices.Sort(nodes)
	return slices.Compact(nodes)
}

// scanAll asks each node for a page, and adds those that give none to failures.
func (s *server) scanAll(ctx context.Context, nodes []cluster.NodeName, epoch cluster.Epoch, q *format.Query, failures *peers.Failures) map[cluster.NodeName]*wire.ScanReply {
	answers := peers.AskAll(ctx, s.peers, s.host.Timing.IdleTimeout, nodes, wire.Scan, epoch, q)
	replies := map[cluster.NodeName]*wire.ScanReply{}
	for i, a := range answers {
		if a.Err != nil {
			failures.Add(nodes[i], a.Err)
		} else {
			replies[nodes[i]] = a.Reply
		}
	}
	return replies
}

// storePage stores one page's floors and then its states. It returns those of the
// partitions for which the page had enough sources.
func (s *server) storePage(epoch cluster.Epoch, page *records.MergedPage, partitions cluster.PartitionSet, rule transferRule) (cluster.PartitionSet, error) {
	if rule.distrustsOwn() && page.Replies[s.name] == nil {
		return cluster.PartitionSet{}, nil // without its own page, it cannot tell which of its states must go
	}
	var incomplete cluster.PartitionSet
	for p := range partitions.All() {
		group := page.Map.Group(page.Bucket, p)
		gave := func(i int) bool { return page.Answers(group.Nodes[i], p) }
		if !rule.enough(group, gave, repliedIn(page, group)) {
			incomplete.Add(p)
		}
	}
	var entries []format.Entry
	for _, row := range page.Rows {
		state, ok := s.mergeRow(page, row, rule)
		if !ok {
			incomplete.Add(row.Name.Partition())
		} else if needsWrite(row.Entries[s.name], state) {
			entries = append(entries, format.Entry{Name: row.Name, State: state})
		}
	}

	if err := s.store.RaiseFloors(epoch, page.Bucket.ID, highestFloors(page, partitions)); err != nil {
		return partitions, err
	}
	complete := partitions.Without(incomplete)
	if rule.distrustsOwn() {
		return complete, s.store.Replace(epoch, page.Bucket.ID, entries)
	}
	return complete, s.store.Restore(epoch, page.Bucket.ID, entries)
}

// repliedIn returns the last argument of a sourceCheck.
func repliedIn(page *records.MergedPage, group cluster.Group) func(replica int) bool {
	return func(i int) bool { return page.Replies[group.Nodes[i]] != nil }
}

// highestFloors returns each partition's highest floor among the replicas that answer for it.
func highestFloors(page *records.MergedPage, partitions cluster.PartitionSet) map[cluster.Partition]register.Ballot {
	floors := map[cluster.Partition]register.Ballot{}
	for p := range partitions.All() {
		for _, node := range page.Map.Group(page.Bucket, p).Nodes {
			if !page.Answers(node, p) {
				continue
			}
			if floor := page.Replies[node].Page.Floors[p]; floors[p].Less(floor) {
				floors[p] = floor
			}
		}
	}
	return floors
}

// mergeRow returns the state that the node should have for one name, or false if the
// page does not settle that.
func (s *server) mergeRow(page *records.MergedPage, row records.Row, rule transferRule) (register.State, bool) {
	// A damaged state that the node has answered with needs a new epoch first; see
	// restoreDamagedRecords.
	own := row.Entries[s.name]
	if own != nil && own.Damaged && !rule.distrustsOwn() {
		return register.State{}, false
	}
	group, states := page.States(row)
	gave := func(i int) bool { return states[i] != nil }
	replied := repliedIn(page, group)
	if !rule.enough(group, gave, replied) {
		return register.State{}, false
	}
	if rule.distrustsOwn() && !rule.enoughToDiscard(group, gave, replied) {
		return mergeAllKept(row, group), true
	}
	return mergeGiven(states), true
}

// mergeGiven merges the states of the replicas that answer for a name.
func mergeGiven(states []*register.State) (merged register.State) {
	for _, state := range states {
		if state != nil {
			merged = register.Merge(merged, *state)
		}
	}
	return merged
}

// mergeAllKept merges what a group's replicas have under a name, whether they answer for it or not.
func mergeAllKept(row records.Row, group cluster.Group) (merged register.State) {
	for _, node := range group.Nodes {
		if entry := row.Entries[node]; entry != nil {
			merged = register.Merge(merged, entry.State)
		}
	}
	return merged
}

// needsWrite reports whether the node's own entry, which may be nil, differs from a state.
func needsWrite(own *format.Entry, state register.State) bool {
	if own == nil {
		return !state.Absent()
	}
	same := own.State.Promised == state.Promised && own.State.Accepted == state.Accepted && own.State.Chosen == state.Chosen
	return own.Damaged || !same
}
