package disk

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"slices"

	"github.com/strew/strew/internal/server/disk/boltfile"
	"github.com/strew/strew/internal/server/disk/table"
)

const (
	filesPerRound = 256
	moveBytes     = 4 << 20 // at a time
	// Each start of a node leaves a short file. They are merged once there are
	// this many more files than their bytes need.
	maxExtraFiles = 16
)

// reviewFiles removes the bulk files that hold nothing, notices those that are
// cut short or missing, and picks those worth emptying.
func (s *Store) reviewFiles(ctx context.Context) error {
	due := s.bulk.takeDue(filesPerRound)
	for i, id := range due {
		err := ctx.Err()
		if err == nil {
			err = s.reviewFile(id)
		}
		if err != nil {
			s.bulk.markDue(due[i:]...)
			return err
		}
	}
	return nil
}

func (s *Store) reviewFile(id fileID) error {
	// Once a file has no writers it never gets another, so its row is final but for upkeep.
	inUse := s.bulk.inUse(id)
	var f fileEntry
	if err := s.read(func(v *table.View) { f, _ = loadFile(v, id) }); err != nil {
		return err
	}
	var size int64
	if info, err := os.Stat(s.bulkPath(id)); err == nil {
		size = info.Size()
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	// Where holes free no blocks, a full disk gets them back only by emptying the file.
	short, sparse := size < f.end, f.live < f.stored/2 || f.live < f.stored-f.stored/8 && s.pinnedFull()
	if inUse && (short || sparse) {
		s.bulk.lock.Lock()
		if s.bulk.active != nil && s.bulk.active.id == id {
			s.bulk.endActive()
		}
		s.bulk.lock.Unlock()
		if !s.bulk.inUse(id) {
			return s.reviewFile(id)
		}
	}

	switch files, bytes := s.bulk.totals(); {
	case inUse:
	case f.live == 0 && f.state != adoptOrphans:
		return s.removeFile(id)
	case short:
		return s.dropChunksBeyond(id, size)
	case s.upkeep.toEmpty[id]:
	case f.state == eraseOrphans && sparse:
		err := s.resolveOrphans(id, f.state)
		s.upkeep.toEmpty[id] = true // in this round, as erasing may take the room that emptying needs
		return err
	case f.state != noOrphans:
		return s.resolveOrphans(id, f.state)
	case sparse, size < s.options.BulkFileBytes/maxExtraFiles && int64(files) > maxExtraFiles+4*bytes/s.options.BulkFileBytes:
		s.upkeep.toEmpty[id] = true
	}
	return nil
}

func (s *Store) removeFile(id fileID) error {
	if err := remove(s.bulkPath(id)); err != nil {
		return err
	}
	s.bulk.dropFile(id)
	delete(s.upkeep.toEmpty, id)
	return s.update(0, func(b *batch) error {
		b.Delete(fileKey(fileRow, id))
		return nil
	})
}

// chunksInFile returns the chunks of a file, up to about a number of bytes, among those that end beyond an offset.
func (s *Store) chunksInFile(id fileID, beyond, bytes int64) (tenants []placedChunk, err error) {
	from := placeKey(ownerRow, place{file: id, offset: max(0, beyond-MaxChunkBytes)})
	err = s.read(func(v *table.View) {
		for r := range v.Rows(fileKey(ownerRow, id), from) {
			if t := parseOwnerRow(r); t.at.end() > beyond {
				tenants, bytes = append(tenants, t), bytes-int64(t.at.bytes)
			}
			if bytes <= 0 || len(tenants) == rowsPerCommit {
				return
			}
		}
	})
	return tenants, err
}

// dropChunksBeyond gives up the chunks that a file no longer reaches.
func (s *Store) dropChunksBeyond(id fileID, size int64) error {
	s.options.Log.Warn("a bulk file is missing or cut short", "file", s.bulkPath(id), "bytes", size)
	for {
		lost, err := s.chunksInFile(id, size, s.options.BulkFileBytes)
		if err != nil {
			return err
		}
		if len(lost) == 0 {
			break
		}
		if err := s.recordDamage(lost); err != nil {
			return err
		}
	}
	if err := s.measureFile(id); err != nil {
		return err
	}
	return s.changeFile(id, func(f *fileEntry) { f.end = size })
}

// measureFile brings the count of a bulk file's bytes up to date.
func (s *Store) measureFile(id fileID) error {
	var row fileEntry
	if err := s.read(func(v *table.View) { row, _ = loadFile(v, id) }); err != nil {
		return err
	}
	f, err := os.Open(s.bulkPath(id))
	if errors.Is(err, fs.ErrNotExist) {
		s.bulk.setMeasured(id, 0, 0)
		return nil
	} else if err != nil {
		return err
	}
	defer f.Close() //nolint:errcheck // it is only read
	info, err := f.Stat()
	if err != nil {
		return err
	}
	// Some file systems make holes and cannot find them. Blocks that are missing
	// from their count are taken for holes, as far as chunks have been deleted.
	missing := min(info.Size()-allocated(info), row.stored-row.live)
	s.bulk.setMeasured(id, info.Size(), max(holeBytes(f, info.Size()), missing))
	return nil
}

func (s *Store) changeFile(id fileID, change func(*fileEntry)) error {
	return s.update(0, func(b *batch) error {
		f, _ := loadFile(b, id)
		change(&f)
		b.saveFile(id, f)
		b.filesToReview = append(b.filesToReview, id)
		return nil
	})
}

// resolveOrphans deals with the chunks in a file that the main file does not point at.
func (s *Store) resolveOrphans(id fileID, state fileState) error {
	if state == adoptOrphans && s.upkeep.bytesLeft <= 0 {
		s.bulk.markDue(id)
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
		if err := s.resolveOrphansAmong(part, state == adoptOrphans); err != nil {
			return err
		}
	}
	if state = noOrphans; !whole {
		// What the tree no longer lists can only be erased with the file.
		state, s.upkeep.toEmpty[id] = eraseOrphans, true
	}
	return s.changeFile(id, func(f *fileEntry) { f.state = state })
}

func (s *Store) resolveOrphansAmong(listed []placedChunk, adopt bool) error {
	var orphans []placedChunk
	if err := s.read(func(v *table.View) {
		for _, t := range listed {
			_, owned := v.Get(placeKey(ownerRow, t.at))
			if _, dead := v.Get(placeKey(deadRow, t.at)); !owned && !dead {
				orphans = append(orphans, t)
			}
		}
	}); err != nil {
		return err
	}

	// The tree has no checksums. Only a chunk's own shows that the place is
	// right, and that erasing it hurts no other.
	r, done := s.verifier()
	defer done()
	whole := orphans[:0]
	for _, t := range orphans {
		chunk, err := r.read(t.parsedKey, source{at: t.at})
		if err != nil {
			return err
		}
		if s.upkeep.bytesLeft -= int64(t.at.bytes); chunk != nil {
			whole = append(whole, t)
		}
	}
	if len(whole) == 0 {
		return nil
	}
	if adopt && r.file != nil {
		if err := s.options.Disk.Sync(r.file); err != nil {
			return s.fail(err)
		}
	}
	return s.update(0, func(b *batch) error {
		for _, t := range whole {
			h := loadHolding(b, t.key, t.holding)
			_, outside := h.locate(b, t.index)
			if _, inline := h.findInline(t.index); !adopt || inline || outside {
				b.queueErase(t.at)
				continue
			}
			b.setInBulk(h, t.index, t.at)
			if !h.exists {
				h.touched = b.now
			}
			b.saveHolding(h)
		}
		return nil
	})
}

// emptyFiles moves the chunks of sparse files to the active one.
func (s *Store) emptyFiles(ctx context.Context) error {
	for id := range s.upkeep.toEmpty {
		for left := true; left; {
			if s.upkeep.bytesLeft <= 0 || ctx.Err() != nil {
				return ctx.Err()
			}
			step := s.moveSome
			if s.pinnedFull() {
				step = s.moveAndUnpin
			}
			var err error
			if left, err = step(id); errors.Is(err, errNoRoomToMove) {
				return nil
			} else if err != nil {
				return err
			}
		}
		if err := s.removeFile(id); err != nil {
			return err
		}
	}
	return nil
}

// errNoRoomToMove is no failure: the file waits for a later round.
var errNoRoomToMove = errors.New("there is no room to move chunks")

// moveSome moves a file's first chunks, and reports whether it had any. It erases
// the old ones at once, so that emptying a file takes no more room than one step.
func (s *Store) moveSome(id fileID) (moved bool, err error) {
	tenants, err := s.chunksInFile(id, 0, s.stepBytes())
	if err != nil || len(tenants) == 0 {
		return false, err
	}
	release, err := s.claimForUpkeep(totalBytes(tenants), withinQuota)
	if err != nil {
		return false, errNoRoomToMove
	}
	defer release()
	if err := s.move(tenants); err != nil {
		return false, err
	}
	_, err = s.eraseDead()
	return true, err
}

func totalBytes(tenants []placedChunk) (bytes int64) {
	for _, t := range tenants {
		bytes += int64(t.at.bytes)
	}
	return bytes
}

func (s *Store) move(tenants []placedChunk) error {
	var (
		parcels   []keyedChunk
		good, bad []placedChunk
	)
	r := chunkReader{s: s, alloc: func(n int) []byte { return make([]byte, n) }}
	defer r.close()
	for _, t := range tenants {
		chunk, err := r.read(t.parsedKey, source{at: t.at})
		if err != nil {
			return err
		}
		if s.upkeep.bytesLeft -= int64(t.at.bytes); chunk == nil {
			bad = append(bad, t)
		} else {
			parcels, good = append(parcels, keyedChunk{t.chunkKey(), chunk}), append(good, t)
		}
	}
	if err := s.recordDamage(bad); err != nil {
		return err
	}
	places, done, err := s.appendChunks(parcels)
	if err != nil {
		return err
	}
	defer done()
	return s.update(0, func(b *batch) error {
		for i, t := range good {
			h := loadHolding(b, t.key, t.holding)
			if at, ok := h.locate(b, t.index); ok && at == t.at {
				b.setInBulk(h, t.index, places[i])
				b.saveHolding(h)
			} else {
				b.queueErase(places[i])
			}
		}
		return nil
	})
}

// eraseDead erases some chunks that have left the main file's index, which
// needs no room and gives their blocks back. It reports whether there may be more.
func (s *Store) eraseDead() (more bool, err error) {
	var dead []place
	if err := s.read(func(v *table.View) {
		for r := range v.Rows([]byte{deadRow}, nil) {
			at, _ := parsePlaceRow(r)
			if dead = append(dead, at); len(dead) == rowsPerCommit {
				return
			}
		}
	}); err != nil || len(dead) == 0 {
		return false, err
	}
	for rest := dead; len(rest) > 0; {
		n := 1
		for n < len(rest) && rest[n].file == rest[0].file {
			n++
		}
		if err := s.eraseIn(rest[0].file, rest[:n]); err != nil {
			return false, err
		}
		rest = rest[n:]
	}
	return len(dead) == rowsPerCommit, s.update(0, func(b *batch) error {
		for _, at := range dead {
			b.Delete(placeKey(deadRow, at))
		}
		return nil
	})
}

func (s *Store) eraseIn(id fileID, dead []place) error {
	f, err := os.OpenFile(s.bulkPath(id), os.O_RDWR, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer f.Close() //nolint:errcheck // it is synced
	info, err := f.Stat()
	if err != nil {
		return err
	}
	for _, at := range dead {
		if n := min(at.end(), info.Size()) - at.offset; n > 0 {
			if err := s.erase(f, at.offset, n); err != nil {
				return s.handleWriteError(err)
			}
		}
	}
	if err := s.options.Disk.Sync(f); err != nil {
		return s.fail(err)
	}
	return s.measureFile(id)
}
