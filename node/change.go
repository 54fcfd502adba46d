package node

import (
	"context"
	"fmt"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/server/catchup"
)

// These are indexes into a cluster.Group's Config.
const (
	newGroup = 0 // the replicas that the roster calls for
	oldGroup = 1 // those that they take over from, while records move
)

// copyPartitions is each node's part in a change of the cluster: one that adds or removes
// nodes, or changes g or r. Such a change has these steps:
//
//  1. An admin proposes a map with both the old and the new group of each partition. From
//     then on operations need quorums of both, and no tombstone is dropped.
//  2. Each new replica merges what w old ones have, and reports the partition as copied
//     in its status. That is this function.
//  3. Raft's leader sees that w new replicas of every partition have done so, and proposes
//     a map with the new groups alone (advanceChange). Each node then purges the
//     partitions that it has left (catchUp).
//  4. The stewards move seats to the nodes that now rank first, and report each partition
//     as settled in their status.
//  5. The leader sees that all are settled, and proposes a map without the leaving nodes.
//
// Invariants:
//   - The w old replicas that are copied from have all stored the change's epoch. So the
//     others can form no quorum under an earlier one, and the copy misses no write.
//   - The leader counts only reports of one epoch, and its proposal fails if that epoch
//     has passed. So a node that is wiped in between is never counted.
func (s *server) copyPartitions(ctx context.Context, m *cluster.Map, b *cluster.Bucket) error {
	state := s.catchupState.Load()
	if m.Previous == nil {
		return nil
	}
	assigned := cluster.PartitionsWhere(func(p cluster.Partition) bool { return m.Group(b, p).Has(newGroup, s.name) })
	todo := s.answersAmong(m, b, assigned).Without(state.Copied[b.ID])
	if todo.Empty() {
		return nil
	}
	done, failures, err := s.transfer(ctx, m, b, todo, transferRule{enough: enoughToCopy})
	if err != nil {
		return err
	}
	err = s.recordProgress(m, func(state *catchup.State) { state.Copied.Add(b.ID, done) })
	if err != nil {
		return err
	}
	if left := todo.Without(done); !left.Empty() {
		return fmt.Errorf("too few old replicas can hand over %d partitions of bucket %s%s; bring them back, or if they are gone for good run strew cluster remove --destroyed",
			left.Len(), b.Name, inParentheses(failures))
	}
	return nil
}

// enoughToCopy is the sourceCheck that asks for w replicas of the old group.
func enoughToCopy(group cluster.Group, gave, _ func(int) bool) bool {
	old := group.Config[oldGroup]
	return old.Count(gave) >= old.W
}

// advanceChange is the leader's part in a change, steps 3 and 5 of copyPartitions. It also
// ends migrations. It reports whether this node is raft's leader and a change is under way.
func (s *server) advanceChange(ctx context.Context) (leadsChange bool) {
	if !s.leads() {
		return false
	}
	m := s.store.Map()
	if !m.Moving() && !m.Migrating() {
		return false
	}
	statuses := s.statusesUnder(ctx, m)
	migrated := migratedBuckets(m, statuses)
	var next *cluster.Map
	switch {
	case m.Previous != nil && recordsCopied(m, statuses):
		next = m.EndChange()
	case len(migrated) > 0:
		next = m.EndMigrations(migrated)
	case m.Moving() && m.Previous == nil && seatsSettled(m, statuses):
		next = m.EndMoves()
	default:
		return m.Moving()
	}
	ctx, cancel := context.WithTimeout(ctx, s.host.Timing.IdleTimeout)
	defer cancel()
	if err := s.raft.Load().Propose(ctx, next); err != nil {
		s.Log.Debug("the change could not be taken further", "error", err)
		return true
	}
	s.peers.Announce(ctx)
	return true
}

// statusesUnder returns the status of each node that answers promptly and has m's epoch.
func (s *server) statusesUnder(ctx context.Context, m *cluster.Map) map[cluster.NodeName]*wire.NodeStatus {
	names := m.Names()
	answers := peers.AskAll(ctx, s.peers, s.host.Timing.StragglerWait, names, wire.Status, m.Epoch, &wire.None{})
	statuses := map[cluster.NodeName]*wire.NodeStatus{}
	for i, a := range answers {
		if a.Err == nil && a.Reply.Epoch == m.Epoch {
			statuses[names[i]] = a.Reply
		}
	}
	return statuses
}

// recordsCopied reports whether w new replicas have copied each partition, and no other
// is still copying it. Replicas that are down or blocked are not waited for.
func recordsCopied(m *cluster.Map, statuses map[cluster.NodeName]*wire.NodeStatus) bool {
	for i := range m.Buckets {
		b := &m.Buckets[i]
		for p := range cluster.AllPartitions().All() {
			group := m.Group(b, p)
			copied := 0
			for _, node := range group.Names(newGroup) {
				status := statuses[node]
				if status == nil {
					continue
				}
				if status.Buckets[b.ID].Copied.Has(p) {
					copied++
				} else if !status.Blocked {
					return false
				}
			}
			if copied < group.Config[newGroup].W {
				return false
			}
		}
	}
	return true
}

// seatsSettled reports whether a steward has seen each partition's seats in place.
func seatsSettled(m *cluster.Map, statuses map[cluster.NodeName]*wire.NodeStatus) bool {
	for _, b := range m.Buckets {
		unsettled := cluster.AllPartitions()
		for _, status := range statuses {
			unsettled = unsettled.Without(status.Buckets[b.ID].Settled)
		}
		if !unsettled.Empty() {
			return false
		}
	}
	return true
}

// migratedBuckets returns the migrating buckets in which a steward has seen each partition's
// objects follow the plan.
func migratedBuckets(m *cluster.Map, statuses map[cluster.NodeName]*wire.NodeStatus) (buckets []cluster.BucketID) {
	for _, b := range m.Buckets {
		left := cluster.AllPartitions()
		for _, status := range statuses {
			left = left.Without(status.Buckets[b.ID].Migrated)
		}
		if b.Migrating && left.Empty() {
			buckets = append(buckets, b.ID)
		}
	}
	return buckets
}
