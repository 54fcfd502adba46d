package disk

import (
	"errors"
	"io/fs"
	"os"
	"slices"

	"github.com/strew/strew/internal/server/disk/table"
)

// eraseDead erases some of the chunks that dead rows list, and then deletes those
// rows. Erasing needs no room, and gives the chunks' blocks back. It reports whether
// there may be more.
func (s *Store) eraseDead() (more bool, err error) {
	var dead []place // in the order of their files
	err = s.read(func(v *table.View) {
		for r := range v.Rows([]byte{deadRow}, nil) {
			at, _ := parsePlaceRow(r)
			dead = append(dead, at)
			if len(dead) == rowsPerCommit {
				return
			}
		}
	})
	if err != nil || len(dead) == 0 {
		return false, err
	}
	for left := dead; len(left) > 0; {
		n := 1
		for n < len(left) && left[n].file == left[0].file {
			n++
		}
		if err := s.eraseIn(left[0].file, left[:n]); err != nil {
			return false, err
		}
		left = left[n:]
	}
	err = s.update(0, func(b *batch) error {
		for _, at := range dead {
			b.Delete(placeKey(deadRow, at))
		}
		return nil
	})
	return len(dead) == rowsPerCommit, err
}

// eraseIn erases places in one file, and syncs it.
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

// erase removes a range of bytes from a file, and frees the whole blocks in it if it can.
func (s *Store) erase(f *os.File, offset, bytes int64) error {
	end := offset + bytes
	from, to := roundUpToPage(offset), roundDownToPage(end)
	punched := from < to && s.punch(f, from, to-from)
	if !punched {
		return writeZeros(f, offset, bytes)
	}
	headErr := writeZeros(f, offset, from-offset)
	tailErr := writeZeros(f, to, end-to)
	return errors.Join(headErr, tailErr)
}

// writeZeros zeroes a range of a file. It writes nothing if the range is all zeros
// already, as writing into a hole would take blocks.
func writeZeros(f *os.File, offset, bytes int64) error {
	found := make([]byte, bytes)
	_, err := f.ReadAt(found, offset)
	if err == nil && !slices.ContainsFunc(found, func(b byte) bool { return b != 0 }) {
		return nil
	}
	clear(found)
	_, err = f.WriteAt(found, offset)
	return err
}
