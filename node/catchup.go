package node

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/server/catchup"
)

// catchUp does the work that the catch-up state lists. For each bucket it:
//
//  1. Purges the stale partitions, whose registers date from an earlier time in their group.
//  2. Stops there if the store is still waiting to be admitted (join.go).
//  3. Restores the forgotten partitions, by merging the floors, promises and values of
//     r other replicas.
//  4. Copies the partitions that a change of the cluster gives it (change.go).
//  5. Restores single records that have failed their checksum (damagedrecords.go).
//
// Steps 3 to 5 are all tried even if one fails, and so are the other buckets. The first
// error is returned, and membershipLoop calls catchUp again.
//
// Invariants:
//   - The node answers for no stale or forgotten partition. One is taken off those lists
//     only after the work on it is on disk.
//   - Every write that counted on a promise that the node has lost is on one of any r other
//     replicas, so a restored partition has it.
//   - Records that the node does not trust may be the last copies. It keeps each until
//     the other replicas have said what takes its place.
//   - Fewer than r replicas are enough only after an admin has forced a map of a later
//     generation, and only until the node has caught up once.
func (s *server) catchUp(ctx context.Context) error {
	m := s.store.Map()
	if state := s.catchupState.Load(); state.Epoch > m.Epoch {
		s.peers.Refresh(ctx, s.peers.Map())
		return fmt.Errorf("it was stopped while it stored the map of epoch %d, and no node has handed that over again", state.Epoch)
	}
	var firstErr error
	for i := range m.Buckets {
		b := &m.Buckets[i]
		if err := s.purgeStale(m, b); err != nil {
			return err
		}
		if s.catchupState.Load().Waiting[b.ID] {
			continue
		}
		restoreErr := s.restorePartitions(ctx, m, b)
		copyErr := s.copyPartitions(ctx, m, b)
		damagedErr := s.restoreDamagedRecords(ctx, b.ID)
		firstErr = cmp.Or(firstErr, restoreErr, copyErr, damagedErr)
	}
	if firstErr != nil {
		return firstErr
	}
	if s.catchupState.Load().Generation == m.Generation {
		return nil
	}
	return s.recordProgress(m, func(state *catchup.State) { state.Generation = m.Generation })
}

// purgeStale deletes the registers of a bucket's stale partitions. It spares those that
// are also forgotten, which restorePartitions replaces one by one.
func (s *server) purgeStale(m *cluster.Map, b *cluster.Bucket) error {
	state := s.catchupState.Load()
	stale := state.Stale[b.ID].Without(state.Forgotten[b.ID])
	if stale.Empty() {
		return nil
	}
	mapMovedOn := state.Epoch > m.Epoch || s.store.Map().Layout != m.Layout
	if mapMovedOn {
		return nil
	}
	if err := s.store.Purge(b.ID, stale); err != nil {
		return err
	}
	return s.recordProgress(m, func(state *catchup.State) { state.Stale.Remove(b.ID, stale) })
}

// restorePartitions gets a bucket's forgotten partitions back from the other replicas. It
// waits until the map lists this store, and so has left the epoch of the lost promises.
func (s *server) restorePartitions(ctx context.Context, m *cluster.Map, b *cluster.Bucket) error {
	state := s.catchupState.Load()
	todo := state.Forgotten[b.ID]
	if todo.Empty() || !s.listedIn(m) {
		return nil
	}
	forced := m.Generation > state.Generation
	rule := transferRule{enough: s.enoughToRestore(forced), enoughToDiscard: s.enoughToRestore(false)}
	done, failures, err := s.transfer(ctx, m, b, todo, rule)
	if err != nil {
		return err
	}
	err = s.recordProgress(m, func(state *catchup.State) {
		state.Forgotten.Remove(b.ID, done)
		state.Stale.Remove(b.ID, done)
	})
	if err != nil {
		return err
	}
	if left := todo.Without(done); !left.Empty() {
		return fmt.Errorf("it has lost its records or cannot trust them, and too few other replicas can hand over %d partitions of bucket %s%s; bring them back, or if they are gone for good run strew cluster recover",
			left.Len(), b.Name, inParentheses(failures))
	}
	s.Log.Info("caught up", "bucket", b.Name, "partitions", done.Len())
	s.wakeRefill.Notify()
	return nil
}

// enoughToRestore asks for r other replicas of each group that the node is in; during a
// change it may be in two. If an admin has forced a new generation, it is also enough
// that all the replicas have replied, with whatever they still have.
func (s *server) enoughToRestore(forced bool) sourceCheck {
	return func(group cluster.Group, gave, replied func(int) bool) bool {
		self := slices.Index(group.Nodes, s.name)
		for _, g := range group.Config {
			if !slices.Contains(g.Members, self) {
				continue
			}
			othersThatGave := g.Count(func(i int) bool { return i != self && gave(i) })
			if othersThatGave >= g.R {
				continue
			}
			if !forced || g.Count(replied) < len(g.Members) {
				return false
			}
		}
		return true
	}
}

// inParentheses formats failures for the middle of a message, or returns "" if there are none.
func inParentheses(failures peers.Failures) string {
	if len(failures) == 0 {
		return ""
	}
	return fmt.Sprintf(" (%s)", failures)
}
