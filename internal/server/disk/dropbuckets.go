package disk

import (
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/disk/table"
)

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

// findRemovedBucket returns a bucket that has rows and is not in the map. It reads
// only the first partition row of each bucket.
func findRemovedBucket(v *table.View, m *cluster.Map) (cluster.BucketID, bool) {
	from := []byte{partitionRow}
	for {
		id, found := firstBucketFrom(v, from)
		if !found || m.Bucket(id) == nil {
			return id, found
		}
		from = table.After(partitionKey(id, cluster.Partitions-1))
	}
}

// firstBucketFrom returns the bucket of the first partition row at or after a key.
func firstBucketFrom(v *table.View, from []byte) (cluster.BucketID, bool) {
	for r := range v.Rows([]byte{partitionRow}, from) {
		f := fields(r.Key[1:])
		return cluster.BucketID(f.uint64()), true
	}
	return 0, false
}
