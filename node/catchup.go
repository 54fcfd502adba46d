package node

import (
	"cmp"
	"context"
	"fmt"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/server/catchup"
)

// catchUp does what the standing calls for.
func (s *server) catchUp(ctx context.Context) (err error) {
	m := s.store.Map()
	if st := s.catchupState.Load(); st.Epoch > m.Epoch {
		s.peers.Refresh(ctx, s.peers.Map())
		return fmt.Errorf("it was stopped while it stored the map of epoch %d, and no node has handed that over again", st.Epoch)
	}
	for i := range m.Buckets {
		b := &m.Buckets[i]
		if purgeErr := s.purgeStale(m, b); purgeErr != nil {
			return purgeErr
		}
		if s.catchupState.Load().Waiting[b.ID] {
			continue
		}
		err = cmp.Or(err, s.restorePartitions(ctx, m, b), s.copyPartitions(ctx, m, b), s.restoreDamagedRecords(ctx, b.ID))
	}
	if err != nil || s.catchupState.Load().Generation == m.Generation {
		return err
	}
	return s.recordProgress(m, func(st *catchup.State) { st.Generation = m.Generation })
}

// purgeStale deletes the stale registers, but for those that are to be restored, which
// go only as others take their place. The node answers for none of their
// partitions until the standing says so.
func (s *server) purgeStale(m *cluster.Map, b *cluster.Bucket) error {
	st := s.catchupState.Load()
	stale := st.Stale[b.ID].Without(st.Forgotten[b.ID])
	if stale.Empty() || st.Epoch > m.Epoch || s.store.Map().Layout != m.Layout {
		return nil
	}
	if err := s.store.Purge(b.ID, stale); err != nil {
		return err
	}
	return s.recordProgress(m, func(st *catchup.State) { st.Stale.Set(b.ID, st.Stale[b.ID].Without(stale)) })
}

func (s *server) restorePartitions(ctx context.Context, m *cluster.Map, b *cluster.Bucket) error {
	st := s.catchupState.Load()
	todo := st.Forgotten[b.ID]
	if todo.Empty() || !s.listedIn(m) {
		return nil
	}
	done, failures, err := s.transfer(ctx, m, b, todo, s.restoring(m.Generation > st.Generation))
	if err == nil {
		err = s.recordProgress(m, func(st *catchup.State) {
			st.Forgotten.Set(b.ID, st.Forgotten[b.ID].Without(done))
			st.Stale.Set(b.ID, st.Stale[b.ID].Without(done))
		})
	}
	if left := todo.Without(done); err == nil && !left.Empty() {
		return fmt.Errorf("it has lost its records or cannot trust them, and too few other replicas can hand over %d partitions of bucket %s%s; bring them back, or if they are gone for good run strew cluster recover",
			left.Len(), b.Name, inParentheses(failures))
	}
	if err == nil {
		s.Log.Info("caught up", "bucket", b.Name, "partitions", done.Len())
		s.wakeRefill.Notify()
	}
	return err
}

func (s *server) copyPartitions(ctx context.Context, m *cluster.Map, b *cluster.Bucket) error {
	st := s.catchupState.Load()
	if m.Previous == nil {
		return nil
	}
	todo := cluster.PartitionsWhere(func(p cluster.Partition) bool { return m.Group(b, p).Has(0, s.name) })
	if todo = s.answersAmong(m, b, todo).Without(st.Copied[b.ID]); todo.Empty() {
		return nil
	}
	done, failures, err := s.transfer(ctx, m, b, todo, transferRule{enough: toTakeOver})
	if err == nil {
		err = s.recordProgress(m, func(st *catchup.State) { st.Copied.Set(b.ID, st.Copied[b.ID].With(done)) })
	}
	if left := todo.Without(done); err == nil && !left.Empty() {
		return fmt.Errorf("too few old replicas can hand over %d partitions of bucket %s%s; bring them back, or if they are gone for good run strew cluster remove --destroyed",
			left.Len(), b.Name, inParentheses(failures))
	}
	return err
}

func inParentheses(failures peers.Failures) string {
	if len(failures) == 0 {
		return ""
	}
	return fmt.Sprintf(" (%s)", failures)
}
