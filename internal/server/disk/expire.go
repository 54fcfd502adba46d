package disk

import (
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/disk/table"
)

// expire deletes some holdings whose grace period has passed, and reports
// whether there may be more.
func (s *Store) expire(grace time.Duration) (more bool, err error) {
	var due []parsedKey
	now, maxRows := s.now(), rowsThatFit(s.room(), rowsPerCommit)
	if err := s.read(func(v *table.View) {
		// The queue is in order of release. Its far end was released by a clock
		// that has since been set back, and would wait until that time came again.
		for _, from := range []instant{0, now + 1} {
			for r := range v.Rows([]byte{releasedRow}, releasedKey(from, nil)) {
				f := fields(r.Key[1:])
				if when := instant(f.uint64()); len(due) == maxRows || from == 0 && when > now-instant(grace) {
					break
				}
				due = append(due, parseKey(f))
			}
		}
	}); err != nil || len(due) == 0 {
		return false, err
	}

	err = s.update(0, func(b *batch) error {
		rows := maxRows
		for _, parsed := range due {
			if more = rows <= 0; more {
				return nil
			}
			h := loadHolding(b, parsed.key, parsed.holding)
			if h.released == 0 {
				continue
			}
			if since := min(max(h.released, s.releasedReads.lastRead(h.rowKey)), b.now); since <= b.now-instant(grace) {
				rows -= b.deleteInSteps(h, rows)
			} else if since != h.released {
				h.released, rows = since, rows-1
				b.saveHolding(h)
			}
		}
		more = rows <= 0
		return nil
	})
	return more, err
}

// deleteInSteps deletes a holding, or as many of its chunks as rows allows, and
// returns the number of rows that went.
func (b *batch) deleteInSteps(h *holding, rows int) (deleted int) {
	if h.inBulk > 0 {
		for r := range b.Before.Rows(childPrefix(chunkRow, h.rowKey), nil) {
			b.dropChunk(h, parseKey(r.Key).index)
			if deleted++; deleted >= rows {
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

// dropBuckets deletes some rows of a bucket that the map does not have, and
// reports whether there may be more.
func (s *Store) dropBuckets() (more bool, err error) {
	m := s.Map()
	if m == nil || !s.knownTo(m) {
		return false, nil
	}
	var gone cluster.BucketID
	if err := s.read(func(v *table.View) { gone, more = findRemovedBucket(v, m) }); err != nil || !more {
		return false, err
	}
	// The batch is this change's alone, so that Before shows every row of the bucket.
	return true, s.updateAlone(func(b *batch) error {
		if b.newest.Bucket(gone) != nil {
			return nil
		}
		rows := rowsPerCommit
		for r := range b.Before.Rows(bucketPrefix(nameRow, gone), nil) {
			if parsed := parseKey(r.Key); parsed.isHolding {
				rows -= b.deleteInSteps(parseHolding(parsed, r), rows)
			} else {
				rows -= b.deleteRegister(parsed.key)
			}
			if rows <= 0 {
				return nil
			}
		}
		for p := range cluster.AllPartitions().All() {
			b.Delete(partitionKey(gone, p))
		}
		return nil
	})
}

// knownTo reports whether a map has the node, and no other store for it. A store
// that has lost its map may first be handed one that is older than its buckets.
func (s *Store) knownTo(m *cluster.Map) bool {
	entry := m.Node(s.options.Node)
	return entry != nil && (entry.Store == 0 || entry.Store == s.id)
}

// findRemovedBucket looks at one row for each bucket.
func findRemovedBucket(v *table.View, m *cluster.Map) (id cluster.BucketID, found bool) {
	for from := []byte{partitionRow}; from != nil; {
		rows := v.Rows([]byte{partitionRow}, from)
		from = nil
		for r := range rows {
			f := fields(r.Key[1:])
			if id = cluster.BucketID(f.uint64()); m.Bucket(id) == nil {
				return id, true
			}
			from = table.After(partitionKey(id, cluster.Partitions-1))
			break
		}
	}
	return 0, false
}
