package table

import (
	"os"

	"github.com/strew/strew/internal/server/disk/boltfile"
)

// Rewrite writes the pages in use among count pages, starting at page from, over
// themselves, and passes the free ones to punch. It returns where to go on, or zero
// at the end. It is for a file system that copies on write, where that moves the
// pages to new blocks and cannot tear them.
func (t *Table) Rewrite(from uint64, count int, punch func(f *os.File, offset, bytes int64) bool) (next uint64, err error) {
	from = max(from, boltfile.MetaPages) // commits rewrite those anyway
	free, err := t.freePages(from, count)
	if err != nil {
		return 0, err
	}
	f, pages := t.file.File(), t.file.Image().Pages
	end := min(from+uint64(count), pages)
	buffer := make([]byte, count*boltfile.PageBytes)
	for id := from; id < end; {
		stop := end
		if len(free) > 0 {
			stop = min(free[0], end)
		}
		if stop == id {
			run := leadingRun(free)
			punch(f, int64(id)*boltfile.PageBytes, int64(run)*boltfile.PageBytes)
			id += uint64(run)
			free = free[run:]
			continue
		}
		// What cannot be read is left for a reader to find.
		offset := int64(id) * boltfile.PageBytes
		n, _ := f.ReadAt(buffer[:(stop-id)*boltfile.PageBytes], offset)
		if _, err := f.WriteAt(buffer[:n], offset); err != nil {
			return from, err
		}
		id = stop
	}
	if end == pages {
		end = 0
	}
	return end, t.file.Sync()
}
