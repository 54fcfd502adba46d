package table

import (
	"os"

	"github.com/strew/strew/internal/server/disk/boltfile"
)

// Trim passes at most count free pages to punch, starting at page from, and returns
// where to go on: zero at the end, or once punch has failed. The pages stay in the
// freelist, and take blocks again when a commit writes them.
func (t *Table) Trim(from uint64, count int, punch func(f *os.File, offset, bytes int64) bool) (next uint64, err error) {
	pages, err := t.freePages(from, count)
	if err != nil {
		return 0, err
	}
	for rest := pages; len(rest) > 0; {
		run := leadingRun(rest)
		if !punch(t.file.File(), int64(rest[0])*boltfile.PageBytes, int64(run)*boltfile.PageBytes) {
			return 0, nil
		}
		rest = rest[run:]
	}
	if len(pages) < count {
		return 0, nil
	}
	return pages[len(pages)-1] + 1, nil
}

// leadingRun returns how many of the pages follow one another from the first.
func leadingRun(pages []uint64) (run int) {
	for run < len(pages) && pages[run] == pages[0]+uint64(run) {
		run++
	}
	return run
}

// freePages returns at most count pages, starting at page from, that neither the
// last commit nor any reader uses.
func (t *Table) freePages(from uint64, count int) (pages []uint64, err error) {
	// Readers of earlier commits may still be on pages that are free now.
	t.readers.Lock()
	t.readers.Unlock() //nolint:staticcheck // it only waits for them

	if err := t.Check(); err != nil {
		return nil, err
	}
	im := t.file.Image()
	if err := boltfile.Guard(func() {
		for i := im.FreeRank(from); i < im.FreePages() && len(pages) < count; i++ {
			pages = append(pages, im.FreePage(i))
		}
	}); err != nil {
		return nil, err
	}
	return pages, t.file.CheckFree(pages)
}
