package table

import (
	"bytes"

	"github.com/strew/strew/internal/server/disk/boltfile"
)

// An audit adds up the rows' checksums while they change.
type audit struct {
	through []byte
	total   uint64 // of the rows up to through, as they should be now
}

func (a *audit) follow(writes []write) {
	for _, w := range writes {
		if bytes.Compare(w.key, a.through) <= 0 {
			a.total ^= w.delta
		}
	}
}

// After returns the lowest key above key.
func After(key []byte) []byte { return append(key[:len(key):len(key)], 0) }

// Audit reads the next rows, and returns about how much of the file that took: it
// skips bodies, but the disk gives whole pages. At the end of the table it compares
// the rows with the total that each commit stores: one that is whole but out of date
// makes the two differ.
func (t *Table) Audit(rows int) (read int64, finished bool, err error) {
	err = t.Read(func(v *View) {
		for r := range v.Rows(nil, After(t.audit.through)) {
			t.audit = audit{r.Key, t.audit.total ^ r.sum}
			read += int64(len(r.Key) + len(r.Head) + min(len(r.Body), boltfile.PageBytes))
			if rows--; rows <= 0 {
				return
			}
		}
		if t.audit.total != v.total {
			boltfile.Fail("a row has gone back to an earlier state")
		}
		t.audit, finished = audit{}, true
	})
	return read, finished, err
}
