package disk

import (
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/disk/table"
)

func loadMap(v *table.View) (*cluster.Map, error) {
	if row, ok := v.Get([]byte{mapRow}); ok {
		return cluster.Decode(row.Head)
	}
	return nil, nil
}

// Map returns the last map that was synced, or nil.
func (s *Store) Map() *cluster.Map { return s.current.Load() }

// SetMap stores a map, unless its epoch is not above the stored one's. It first marks the
// directory with the map's format.
func (s *Store) SetMap(m *cluster.Map) error {
	if err := s.beginCall(); err != nil {
		return err
	}
	defer s.calls.Done()
	if m.Cluster != s.options.Cluster {
		return errkind.Invalid.Errorf("the map is of cluster %q, and this node of %q", m.Cluster, s.options.Cluster)
	}
	if err := m.Check(); err != nil {
		return err
	}
	if err := s.MarkFormat(m.Format); err != nil {
		return err
	}
	encoded := m.Encode()
	return s.update(len(encoded), func(b *batch) error {
		if m.Epoch > 0 && (b.newest == nil || b.newest.Epoch < m.Epoch) {
			b.Put([]byte{mapRow}, encoded, nil)
			b.newest = m
		}
		return nil
	})
}
