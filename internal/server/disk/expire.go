package disk

import (
	"time"

	"github.com/strew/strew/internal/server/disk/table"
)

// expire deletes some holdings whose grace period has passed, and reports
// whether there may be more.
func (s *Store) expire(grace time.Duration) (more bool, err error) {
	now := s.now()
	maxRows := rowsThatFit(s.room(), rowsPerCommit)
	var due []parsedKey
	err = s.read(func(v *table.View) { due = dueHoldings(v, now, grace, maxRows) })
	if err != nil || len(due) == 0 {
		return false, err
	}

	err = s.update(0, func(b *batch) error {
		rowsLeft := maxRows
		for _, parsed := range due {
			if rowsLeft <= 0 {
				break
			}
			h := loadHolding(b, parsed.key, parsed.holding)
			if h.released == 0 {
				continue
			}
			// The grace period starts again with each read, but never in the future.
			graceStart := min(max(h.released, s.releasedReads.lastRead(h.rowKey)), b.now)
			if graceStart <= b.now-instant(grace) {
				rowsLeft -= b.deleteInSteps(h, rowsLeft)
			} else if graceStart != h.released {
				h.released = graceStart
				b.saveHolding(h)
				rowsLeft--
			}
		}
		more = rowsLeft <= 0
		return nil
	})
	return more, err
}

// dueHoldings returns up to limit holdings from the two ends of the queue of released
// ones. Those at the front were released at least grace ago. Those at the back were
// released in the future, by a clock that has since been set back, and would
// otherwise wait until that time came again.
func dueHoldings(v *table.View, now instant, grace time.Duration, limit int) (due []parsedKey) {
	collect := func(from instant, isDue func(released instant) bool) {
		for r := range v.Rows([]byte{releasedRow}, releasedKey(from, nil)) {
			f := fields(r.Key[1:])
			released := instant(f.uint64())
			if len(due) == limit || !isDue(released) {
				return
			}
			due = append(due, parseKey(f))
		}
	}
	collect(0, func(released instant) bool { return released <= now-instant(grace) })
	collect(now+1, func(instant) bool { return true })
	return due
}

// deleteInSteps deletes a holding, or only maxRows of its large chunks if it has more.
// It returns the number of rows that this counts for: those chunks and the holding.
func (b *batch) deleteInSteps(h *holding, maxRows int) (deleted int) {
	if h.inBulk > 0 {
		for r := range b.Before.Rows(childPrefix(chunkRow, h.rowKey), nil) {
			b.dropChunk(h, parseKey(r.Key).index)
			deleted++
			if deleted >= maxRows {
				break
			}
		}
	}
	if h.inBulk == 0 {
		b.deleteHolding(h)
	} else {
		b.saveHolding(h)
	}
	return deleted + 1
}
