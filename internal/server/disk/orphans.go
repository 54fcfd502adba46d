package disk

import (
	"errors"
	"io/fs"
	"slices"

	"github.com/strew/strew/internal/server/disk/boltfile"
	"github.com/strew/strew/internal/server/disk/table"
)

// resolveOrphans erases or adopts a file's orphans, as its state says. An orphan is
// a chunk that the file's own tree lists, and that the main file does not know.
func (s *Store) resolveOrphans(id fileID, state fileState) error {
	adopt := state == adoptOrphans
	if adopt && s.upkeep.bytesLeft <= 0 {
		s.bulk.markDue(id) // adopting may read the whole file, so it waits for the next round
		return nil
	}
	// The file was being written not long ago, so Open may have miscounted it.
	if err := s.measureFile(id); err != nil {
		return err
	}
	data, err := boltfile.Map(s.bulkPath(id))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	listed, whole := listChunks(id, data)
	if err := data.Close(); err != nil {
		return err
	}
	for part := range slices.Chunk(listed, rowsPerCommit) {
		if err := s.resolveOrphansAmong(part, adopt); err != nil {
			return err
		}
	}
	next := noOrphans
	if !whole {
		// Orphans that the damaged tree no longer lists can be erased only with the file.
		next = eraseOrphans
		s.upkeep.toEmpty[id] = true
	}
	return s.changeFile(id, func(f *fileEntry) { f.state = next })
}

func (s *Store) resolveOrphansAmong(listed []placedChunk, adopt bool) error {
	orphans, err := s.findOrphans(listed)
	if err != nil {
		return err
	}

	// The tree has no checksums. Only a chunk's own shows that the place is
	// right, and that erasing it hurts no other.
	r, done := s.verifier()
	defer done()
	verified := orphans[:0]
	for _, c := range orphans {
		chunk, err := r.read(c.parsedKey, source{at: c.at})
		if err != nil {
			return err
		}
		s.upkeep.bytesLeft -= int64(c.at.bytes)
		if chunk != nil {
			verified = append(verified, c)
		}
	}
	if len(verified) == 0 {
		return nil
	}
	// An orphan may never have been synced, and the main file points only at chunks that are.
	if adopt && r.file != nil {
		if err := s.options.Disk.Sync(r.file); err != nil {
			return s.fail(err)
		}
	}
	return s.update(0, func(b *batch) error {
		for _, c := range verified {
			b.resolveOrphan(c, adopt)
		}
		return nil
	})
}

// findOrphans returns the chunks whose places have neither an owner row nor a dead row.
func (s *Store) findOrphans(listed []placedChunk) (orphans []placedChunk, err error) {
	err = s.read(func(v *table.View) {
		for _, c := range listed {
			if isOrphan(v, c.at) {
				orphans = append(orphans, c)
			}
		}
	})
	return orphans, err
}

func isOrphan(v *table.View, at place) bool {
	_, owned := v.Get(placeKey(ownerRow, at))
	_, dead := v.Get(placeKey(deadRow, at))
	return !owned && !dead
}

// resolveOrphan adds a chunk to its holding if adopt is set and the holding lacks
// it. Otherwise it queues the chunk for erasing.
func (b *batch) resolveOrphan(c placedChunk, adopt bool) {
	h := loadHolding(b, c.key, c.holding)
	_, inBulk := h.locate(b, c.index)
	_, inline := h.findInline(c.index)
	if !adopt || inline || inBulk {
		b.queueErase(c.at)
		return
	}
	b.setInBulk(h, c.index, c.at)
	if !h.exists {
		h.touched = b.now
	}
	b.saveHolding(h)
}
