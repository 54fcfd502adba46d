package disk

import (
	"context"
	"errors"
	"io/fs"
	"os"

	"github.com/strew/strew/internal/server/disk/table"
)

const (
	filesPerRound = 256

	// Each start of a node leaves a small bulk file. A file is small if it has less
	// than one part in smallFileShare of the full size.
	smallFileShare = 16
	// Small files are merged once there are more files than maxExtraFiles, plus
	// maxFilesPerFullFile for each full file that their bytes would make.
	maxExtraFiles       = 16
	maxFilesPerFullFile = 4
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
	// This comes before reading the row. A file without writers never gets another,
	// so only upkeep changes its row from then on.
	inUse := s.bulk.inUse(id)
	var f fileEntry
	if err := s.read(func(v *table.View) { f, _ = loadFile(v, id) }); err != nil {
		return err
	}
	var size int64 // zero if the file is missing
	if info, err := os.Stat(s.bulkPath(id)); err == nil {
		size = info.Size()
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	cutShort := size < f.end
	sparse := s.isSparse(f)

	if inUse {
		if cutShort || sparse {
			s.bulk.endIfActive(id)
			if !s.bulk.inUse(id) {
				return s.reviewFile(id)
			}
		}
		return nil // its last writer will make it due again
	}
	switch {
	case f.live == 0 && f.state != adoptOrphans:
		return s.removeFile(id)
	case cutShort:
		return s.dropChunksBeyond(id, size)
	case s.upkeep.toEmpty[id]:
		// It has been picked already.
	case f.state == eraseOrphans && sparse:
		err := s.resolveOrphans(id, f.state)
		s.upkeep.toEmpty[id] = true // in this round, as erasing may take the room that emptying needs
		return err
	case f.state != noOrphans:
		return s.resolveOrphans(id, f.state)
	case sparse || s.worthMerging(size):
		s.upkeep.toEmpty[id] = true
	}
	return nil
}

// isSparse reports whether a file has lost enough of its bytes to be worth emptying.
// That takes a half, or an eighth on a full disk where holes free no blocks, since
// emptying is then the only way to get them back.
func (s *Store) isSparse(f fileEntry) bool {
	lostHalf := f.live < f.stored/2
	lostEighth := f.live < f.stored-f.stored/8
	return lostHalf || (lostEighth && s.pinnedFull())
}

// worthMerging reports whether a file of this size is small, and one of too many.
func (s *Store) worthMerging(size int64) bool {
	files, bytes := s.bulk.totals()
	small := size < s.options.BulkFileBytes/smallFileShare
	maxFiles := maxExtraFiles + maxFilesPerFullFile*bytes/s.options.BulkFileBytes
	return small && int64(files) > maxFiles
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

// chunksInFile returns a file's first chunks among those that end beyond an offset.
// It stops once it has maxBytes of them, or rowsPerCommit.
func (s *Store) chunksInFile(id fileID, beyond, maxBytes int64) (chunks []placedChunk, err error) {
	from := placeKey(ownerRow, place{file: id, offset: max(0, beyond-MaxChunkBytes)})
	var bytes int64
	err = s.read(func(v *table.View) {
		for r := range v.Rows(fileKey(ownerRow, id), from) {
			if c := parseOwnerRow(r); c.at.end() > beyond {
				chunks = append(chunks, c)
				bytes += int64(c.at.bytes)
			}
			if bytes >= maxBytes || len(chunks) == rowsPerCommit {
				return
			}
		}
	})
	return chunks, err
}

// dropChunksBeyond records as damaged the chunks that a file has lost by being cut to this size.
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

// changeFile commits a change to a file's row, and has the file reviewed again.
func (s *Store) changeFile(id fileID, change func(*fileEntry)) error {
	return s.update(0, func(b *batch) error {
		f, _ := loadFile(b, id)
		change(&f)
		b.saveFile(id, f)
		b.filesToReview = append(b.filesToReview, id)
		return nil
	})
}
