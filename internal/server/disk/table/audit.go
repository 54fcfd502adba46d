package table

import (
	"bytes"

	"github.com/strew/strew/internal/server/disk/boltfile"
)

// An audit adds up the rows' checksums over many calls, while commits change the rows.
type audit struct {
	through []byte // the last key that it has read
	total   uint64 // of the rows up to through, as they should be now
}

// follow takes in a commit's changes to the rows that the audit has passed.
func (a *audit) follow(writes []write) {
	for _, w := range writes {
		if bytes.Compare(w.key, a.through) <= 0 {
			a.total ^= w.delta
		}
	}
}

// Audit reads the next rows, and returns about how much of the file that took: it
// skips bodies, but the disk reads whole pages. At the end of the table it compares
// the rows with the total that each commit stores. A row that is whole but out of date
// makes the two differ, which is reported as damage.
func (t *Table) Audit(rows int) (read int64, finished bool, err error) {
	err = t.Read(func(v *View) {
		for r := range v.Rows(nil, After(t.audit.through)) {
			t.audit = audit{r.Key, t.audit.total ^ r.sum}
			read += int64(len(r.Key) + len(r.Head) + min(len(r.Body), boltfile.PageBytes))
			rows--
			if rows <= 0 {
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
