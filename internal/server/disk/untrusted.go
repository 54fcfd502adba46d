package disk

import (
	"errors"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/disk/boltfile"
	"github.com/strew/strew/internal/server/disk/table"
)

// An untrustedMain is a main file that is opened only for reading, and may be
// damaged anywhere.
type untrustedMain struct {
	*table.Lenient
	store    cluster.StoreID // zero if the label is lost
	identity identity
	newest   *cluster.Map // nil if it is lost
}

// openUntrustedMain returns nil, and no error, for a file in which no row can be reached.
func openUntrustedMain(path string) (*untrustedMain, error) {
	rows, err := table.OpenLenient(path)
	if errors.Is(err, boltfile.ErrDamaged) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	r := &untrustedMain{Lenient: rows}
	// Whatever fails here stays unknown.
	_ = r.Read(func(v *table.View) { r.store, r.identity = loadLabel(v) })
	_ = r.Read(func(v *table.View) { r.newest, _ = loadMap(v) })
	return r, nil
}

func (s *Store) openReadOnly() error {
	if id, ok := readIdentity(s.dir); ok && id.format > cluster.LatestFormat {
		return s.checkIdentity(id)
	}
	name, err := s.findMain()
	if err != nil {
		return err
	} else if name == "" {
		return errkind.Invalid.Errorf("%s has no %s; name a node's data directory", s.dir, mainName)
	}
	r, err := openUntrustedMain(s.path(name))
	if err != nil {
		return err
	} else if r == nil {
		return errkind.Damaged.Errorf("nothing in %s can be read; use the other nodes' directories", s.path(name))
	}
	s.readOnly = r.Lenient
	s.id = r.store
	s.options.Cluster, s.options.Node = r.identity.cluster, r.identity.node
	s.current.Store(r.newest)
	_ = r.Read(func(v *table.View) { s.lineage = loadLineage(v) }) // damage shows in Usage
	if name != mainName {
		r.MarkDamaged()
	}
	return s.checkIdentity(r.identity)
}
