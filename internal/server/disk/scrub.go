package disk

import (
	"bytes"
	"context"
	"sync/atomic"
	"time"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/server/disk/table"
)

// DefaultScrubPause is the default pause between two passes. It is long because a pass keeps
// a disk awake, and damage is rare.
const DefaultScrubPause = 7 * 24 * time.Hour

// rowOverheadBytes is about what a row takes beside its key, head and body.
const rowOverheadBytes = 32

// A scrubber is the state of Scrub. A pass reads every row in key order. With each
// owner row it reads the chunk, and so goes through each bulk file from start to end.
// Then it audits the table.
type scrubber struct {
	lock   wait.Mutex
	passes atomic.Int64
	bytes  atomic.Int64
}

// A scrubCursor is the row that says how far the scrubber is.
type scrubCursor struct {
	passes int64
	bytes  int64  // in this pass
	from   []byte // the next key; auditing once the rows are done
}

// auditing is the cursor's key during the audit. It sorts after every row's.
var auditing = []byte{0xff}

func (c scrubCursor) encode() []byte { return append(appendNumbers(nil, c.passes, c.bytes), c.from...) }

func parseScrubCursor(f fields) scrubCursor {
	c := scrubCursor{passes: f.count(), bytes: f.count()}
	c.from = f
	return c
}

func loadScrubCursor(v *table.View) scrubCursor {
	if row, ok := v.Get([]byte{scrubRow}); ok {
		return parseScrubCursor(row.Head)
	}
	return scrubCursor{}
}

// publish makes the cursor's counts those that Usage reports.
func (sc *scrubber) publish(c scrubCursor) {
	sc.passes.Store(c.passes)
	sc.bytes.Store(c.bytes)
}

// Scrub rereads about budgetBytes from where the last call ended, and records
// the damage that it finds. It stops early at the end of a pass.
func (s *Store) Scrub(ctx context.Context, budgetBytes int64) (finishedPass bool, err error) {
	if err := s.beginCall(); err != nil {
		return false, err
	}
	defer s.calls.Done()
	if s.main == nil {
		return false, ErrReadOnly
	}
	s.scrubber.lock.Lock()
	defer s.scrubber.lock.Unlock()
	var c scrubCursor
	if err := s.read(func(v *table.View) { c = loadScrubCursor(v) }); err != nil {
		return false, err
	}

	for budgetBytes > 0 && !finishedPass && ctx.Err() == nil {
		var read int64
		if bytes.Equal(c.from, auditing) {
			err = s.betweenCommits(func() (err error) {
				read, finishedPass, err = s.main.Audit(rowsPerCommit)
				return err
			})
		} else {
			read, c.from, err = s.scrubRows(c.from, min(budgetBytes, moveBytes))
		}
		if err != nil {
			return false, err
		}
		budgetBytes -= read
		c.bytes += read
	}
	if finishedPass {
		c = scrubCursor{passes: c.passes + 1}
	}
	if err := s.submit(&change{bookkeeping: true, apply: func(b *batch) error {
		b.Put([]byte{scrubRow}, c.encode(), nil)
		return nil
	}}); err != nil {
		return false, err
	}
	s.scrubber.publish(c)
	return finishedPass, ctx.Err()
}

// scrubRows verifies about budget bytes of rows and chunks from a key on. It returns
// the key to go on from, which is auditing after the last row.
func (s *Store) scrubRows(from []byte, budget int64) (read int64, next []byte, err error) {
	var (
		forgotten   []format.Key
		chunks, bad []placedChunk
	)
	next = auditing
	if err := s.read(func(v *table.View) {
		for row := range v.Rows(nil, from) {
			if read >= budget {
				next = row.Key
				return
			}
			read += int64(rowOverheadBytes + len(row.Key) + len(row.Head))
			switch row.Key[0] {
			case ownerRow:
				c := parseOwnerRow(row)
				chunks = append(chunks, c)
				read += int64(c.at.bytes)
			case nameRow:
				read += int64(len(row.Body))
				if parsed := parseKey(row.Key); parsed.isHolding {
					bad = append(bad, damagedInline(parsed, row)...)
				} else {
					r := parseReplica(parsed.key, row)
					r.loadBody(v)
					if r.unrecorded() {
						forgotten = append(forgotten, parsed.key)
					}
					read += int64(r.bodyBytes)
				}
			}
		}
	}); err != nil {
		return 0, nil, err
	}

	r, done := s.verifier()
	defer done()
	for _, c := range chunks {
		if chunk, err := r.read(c.parsedKey, source{at: c.at}); err != nil {
			return 0, nil, err
		} else if chunk == nil {
			bad = append(bad, c)
		}
	}
	s.recordForgotten(forgotten)
	return read, next, s.recordDamage(bad)
}

func damagedInline(parsed parsedKey, row table.Row) (bad []placedChunk) {
	for _, c := range parseHolding(parsed, row).inline {
		parsed.index = c.index
		if !parsed.holding.Verify(parsed.key, c.index, c.bytes) {
			bad = append(bad, placedChunk{parsedKey: parsed})
		}
	}
	return bad
}
