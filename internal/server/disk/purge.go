package disk

import (
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/server/disk/table"
)

// Purge deletes the registers of some partitions, and keeps their floors and holdings.
func (s *Store) Purge(bucket cluster.BucketID, partitions cluster.PartitionSet) error {
	if err := s.beginCall(); err != nil {
		return err
	}
	defer s.calls.Done()
	for from := bucketPrefix(nameRow, bucket); from != nil; {
		var keys []format.Key
		maxRows := rowsThatFit(s.room(), rowsPerCommit)
		if err := s.read(func(v *table.View) { keys, from = registersIn(v, bucket, partitions, from, maxRows) }); err != nil {
			return err
		}
		if err := s.update(0, func(b *batch) error {
			for _, key := range keys {
				b.deleteRegister(key)
			}
			return nil
		}); err != nil {
			return err
		}
	}
	return nil
}

// registersIn returns registers of some partitions from a key on, which have about
// maxRows rows at most. It also returns the key to go on from, or nil at the end.
func registersIn(v *table.View, bucket cluster.BucketID, partitions cluster.PartitionSet, from []byte, maxRows int) (keys []format.Key, next []byte) {
	if !hasRegisters(v, bucket, partitions) {
		return nil, nil
	}
	rows, examined := 0, 0
	for r := range v.Rows(bucketPrefix(nameRow, bucket), from) {
		examined++
		if examined > maxExamined || rows >= maxRows {
			return keys, r.Key
		}
		if parsed := parseKey(r.Key); !parsed.isHolding && partitions.Has(parsed.key.Name.Partition()) {
			keys = append(keys, parsed.key)
			rows += 1 + int(parseRegisterHead(r.Head).fragments())
		}
	}
	return keys, nil
}

func hasRegisters(v *table.View, bucket cluster.BucketID, partitions cluster.PartitionSet) bool {
	for number, p := range partitionsOf(v, bucket) {
		if partitions.Has(number) && p.digest.Records+p.digest.Vacant+p.digest.Damaged > 0 {
			return true
		}
	}
	return false
}

// deleteRegister returns the number of rows that it deleted.
func (b *batch) deleteRegister(key format.Key) int {
	row, ok := b.Get(registerKey(key))
	if !ok {
		return 0
	}
	r := &replica{registerHead: parseRegisterHead(row.Head), key: key, rowKey: row.Key}
	b.dropReplica(r, registerHead{})
	return 1 + int(r.fragments())
}
