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

var errLayoutChanged = errors.New("the map changed while it caught up")

// A sources says whether the replicas that handed over their state are enough.
// Heard includes those that replied only to say that they have nothing to give.
type sources func(group cluster.Group, gave, heard func(replica int) bool) bool

// toRestore is r other replicas of each group that the node is in. Every write
// that counted on the node's lost promise is on one of them. Once an admin has
// forced a new generation, it is whatever all the others still have.
func (s *server) toRestore(forced bool) sources {
	return func(group cluster.Group, gave, heard func(int) bool) bool {
		self := slices.Index(group.Nodes, s.name)
		for _, g := range group.Config {
			others := g.Count(func(i int) bool { return i != self && gave(i) })
			if slices.Contains(g.Members, self) && others < g.R && (!forced || g.Count(heard) < len(g.Members)) {
				return false
			}
		}
		return true
	}
}

// A transferRule says what a transfer needs, and what becomes of the node's own states.
type transferRule struct {
	enough sources
	// sure is set if the node distrusts its own states. Where the sources are sure,
	// theirs replace its own. Where they are only enough, all that any replica has
	// kept counts, trusted or not.
	sure sources
}

func (s *server) restoring(forced bool) transferRule {
	return transferRule{enough: s.toRestore(forced), sure: s.toRestore(false)}
}

func (r transferRule) distrusts() bool { return r.sure != nil }

// toTakeOver is w replicas of the old group. They have then all stored the
// change's epoch, so the rest can form no quorum under an earlier one.
func toTakeOver(group cluster.Group, gave, _ func(int) bool) bool {
	return group.Config[1].Count(gave) >= group.Config[1].W
}

// transfer merges other replicas' floors, promises and accepted values, chosen
// or not, into the store. It returns the partitions that had enough sources
// for every name. Each page is installed under the epoch that it was read in.
func (s *server) transfer(ctx context.Context, m *cluster.Map, b *cluster.Bucket, set cluster.PartitionSet, rule transferRule) (cluster.PartitionSet, peers.Failures, error) {
	var (
		nodes    []cluster.NodeName
		failures peers.Failures
	)
	for p := range set.All() {
		nodes = append(nodes, m.Group(b, p).Nodes...)
	}
	slices.Sort(nodes)
	nodes = slices.Compact(nodes)

	for q := (format.Query{Bucket: b.ID, Limit: 2048, Bodies: true, Distrusted: rule.distrusts()}); !set.Empty(); {
		q.Registers = set
		epoch, replies := s.epoch(), map[cluster.NodeName]*wire.ScanReply{}
		for i, a := range peers.AskAll(ctx, s.peers, s.host.Timing.IdleTimeout, nodes, wire.Scan, epoch, &q) {
			if a.Err != nil {
				failures.Add(nodes[i], a.Err)
			} else {
				replies[nodes[i]] = a.Reply
			}
		}
		batch := records.Merge(m, b, replies)
		whole, err := s.install(epoch, batch, set, rule)
		if now := s.peers.Map(); now.Layout != m.Layout || now.Bucket(b.ID) == nil || ctx.Err() != nil {
			return cluster.PartitionSet{}, nil, cmp.Or(context.Cause(ctx), errLayoutChanged)
		} else if now.Epoch != epoch { // the groups are the same, so only this page is lost
			if err := s.adopt(now); err != nil {
				return cluster.PartitionSet{}, nil, err
			}
			continue
		}
		if set, q.After = whole, batch.Through; err != nil || q.After == nil {
			return set, failures, err
		}
	}
	return set, failures, nil
}

// install stores one batch, and returns the partitions for which it was whole.
func (s *server) install(epoch cluster.Epoch, batch *records.MergedPage, set cluster.PartitionSet, rule transferRule) (cluster.PartitionSet, error) {
	if rule.distrusts() && batch.Replies[s.name] == nil {
		return cluster.PartitionSet{}, nil // it cannot tell which of its own states must go
	}
	heard := func(group cluster.Group) func(int) bool {
		return func(i int) bool { return batch.Replies[group.Nodes[i]] != nil }
	}
	var short cluster.PartitionSet
	floors := map[cluster.Partition]register.Ballot{}
	for p := range set.All() {
		group := batch.Map.Group(batch.Bucket, p)
		if !rule.enough(group, func(i int) bool { return batch.Answers(group.Nodes[i], p) }, heard(group)) {
			short.Add(p)
		}
		for _, node := range group.Nodes {
			if batch.Answers(node, p) && floors[p].Less(batch.Replies[node].Page.Floors[p]) {
				floors[p] = batch.Replies[node].Page.Floors[p]
			}
		}
	}

	var entries []format.Entry
	for _, row := range batch.Rows {
		group, states := batch.States(row)
		own := row.Entries[s.name]
		gave := func(i int) bool { return states[i] != nil }
		// A damaged state that the node has answered with needs a new epoch first; see restoreDamagedRecords.
		if own != nil && own.Damaged && !rule.distrusts() || !rule.enough(group, gave, heard(group)) {
			short.Add(row.Name.Partition())
			continue
		}
		merged := merge(states)
		if rule.distrusts() && !rule.sure(group, gave, heard(group)) {
			merged = mergeKept(row, group)
		}
		if own == nil && !merged.Absent() || own != nil && (own.Damaged || !sameState(own.State, merged)) {
			entries = append(entries, format.Entry{Name: row.Name, State: merged})
		}
	}
	if err := s.store.RaiseFloors(epoch, batch.Bucket.ID, floors); err != nil {
		return set, err
	}
	if rule.distrusts() {
		return set.Without(short), s.store.Replace(epoch, batch.Bucket.ID, entries)
	}
	return set.Without(short), s.store.Restore(epoch, batch.Bucket.ID, entries)
}

// mergeKept merges what a group's replicas have under a name, whether they answer for it or not.
func mergeKept(row records.Row, group cluster.Group) (merged register.State) {
	for _, node := range group.Nodes {
		if entry := row.Entries[node]; entry != nil {
			merged = register.Merge(merged, entry.State)
		}
	}
	return merged
}

func merge(states []*register.State) (merged register.State) {
	for _, state := range states {
		if state != nil {
			merged = register.Merge(merged, *state)
		}
	}
	return merged
}

func sameState(a, b register.State) bool {
	return a.Promised == b.Promised && a.Accepted == b.Accepted && a.Chosen == b.Chosen
}
