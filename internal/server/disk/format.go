package disk

import (
	"sync/atomic"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/disk/boltfile"
)

// A formatMark is the format that a directory is marked with. It is never below that of
// the stored map. A new directory has format 1, so that an earlier release can still take
// it over while the cluster has such nodes.
type formatMark struct {
	raising wait.Mutex
	value   atomic.Uint32
}

func (f *formatMark) get() cluster.Format {
	return max(cluster.Format1, cluster.Format(f.value.Load()))
}

// raise is called while the store opens, or under f.raising.
func (f *formatMark) raise(to cluster.Format) { f.value.Store(uint32(max(f.get(), to))) }

// MarkFormat marks the directory with a format, unless it has that or a later one. From
// then on, a release that does not know the format refuses the directory.
//
// The main file's label is marked first, in one commit, and is enough for that refusal. If
// a crash leaves the identity file torn or behind, the next Open writes it again.
func (s *Store) MarkFormat(format cluster.Format) error {
	if err := s.beginCall(); err != nil {
		return err
	}
	defer s.calls.Done()
	if format > cluster.LatestFormat {
		return errkind.Invalid.Errorf("this version of strew knows formats up to %d, and not %d; upgrade strew", cluster.LatestFormat, format)
	}
	s.format.raising.Lock()
	defer s.format.raising.Unlock()
	if format <= s.format.get() {
		return nil
	}
	id := s.identity()
	id.format = format
	label := encodeLabel(s.id, id)
	err := s.update(len(label), func(b *batch) error {
		b.Put([]byte{labelRow}, label, nil)
		return nil
	})
	if err != nil {
		return err
	}
	s.format.raise(format)
	if err := s.writeIdentity(); err != nil && !boltfile.NoSpace(err) {
		return s.fail(err)
	}
	return nil
}
