package node

import (
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/catchup"
)

// answers reports whether the node may answer for a partition's registers under m.
func (s *server) answers(m *cluster.Map, b *cluster.Bucket, p cluster.Partition) bool {
	return !s.superseded() && s.catchupState.Load().Answers(s.store, m, b, p)
}

// answersAmong returns those of the partitions for which the node may answer under m.
func (s *server) answersAmong(m *cluster.Map, b *cluster.Bucket, among cluster.PartitionSet) cluster.PartitionSet {
	return cluster.PartitionsWhere(func(p cluster.Partition) bool { return among.Has(p) && s.answers(m, b, p) })
}

// saveCatchupState stores a catch-up state, and only then puts it into effect. The caller
// holds s.adopting.
func (s *server) saveCatchupState(next *catchup.State) error {
	if err := next.Save(s.store, s.catchupState.Load()); err != nil {
		return err
	}
	s.catchupState.Store(next)
	return nil
}

// recordProgress edits the catch-up state to record work that was done under m. It does
// nothing if the partitions' groups have changed since, as that work then no longer counts.
func (s *server) recordProgress(m *cluster.Map, edit func(*catchup.State)) error {
	s.adopting.Lock()
	defer s.adopting.Unlock()
	if s.store.Map().Layout != m.Layout || s.catchupState.Load().Epoch > m.Epoch {
		return nil
	}
	next := s.catchupState.Load().Clone()
	edit(next)
	return s.saveCatchupState(next)
}
