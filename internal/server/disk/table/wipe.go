package table

import (
	"bytes"
	"errors"
	"io"

	"github.com/strew/strew/internal/server/disk/boltfile"
)

// Wipe zeroes at most count unused pages, starting at page from, and returns
// where to go on, or zero at the end. After a pass from zero to the end, the
// file holds nothing of the rows that were deleted before the pass began.
func (t *Table) Wipe(from uint64, count int) (next uint64, err error) {
	pages, err := t.freePages(from, count)
	if err != nil {
		return 0, err
	}
	// A commit that did not finish may have written beyond the last page.
	for id := max(from, t.file.Image().Pages); len(pages) < count; id++ {
		pages = append(pages, id)
	}

	f := t.file.File()
	page, zeros := make([]byte, boltfile.PageBytes), make([]byte, boltfile.PageBytes)
	for _, id := range pages {
		offset := int64(id) * boltfile.PageBytes
		n, err := f.ReadAt(page, offset)
		if err != nil && !errors.Is(err, io.EOF) {
			_, err = f.WriteAt(zeros, offset) // which also makes a disk replace a bad sector
		} else if !bytes.Equal(page[:n], zeros[:n]) {
			_, err = f.WriteAt(zeros[:n], offset)
		}
		if errors.Is(err, io.EOF) {
			return 0, t.file.Sync()
		} else if err != nil {
			return 0, err
		}
	}
	return pages[len(pages)-1] + 1, nil
}
