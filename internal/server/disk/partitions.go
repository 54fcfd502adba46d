package disk

import (
	"iter"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/server/disk/table"
)

// A partition is a partition's row: its floor and its digest. Whenever a name has a
// row, so has its partition, so these rows also list the buckets.
type partition struct {
	floor  register.Ballot
	digest format.Digest
}

func (p partition) encode() []byte {
	d := p.digest
	b := make([]byte, 0, 64)
	b = be.AppendUint64(b, d.Registers)
	b = be.AppendUint64(b, d.Named)
	b = be.AppendUint64(b, d.Held)
	b = appendNumbers(b, d.Records, d.Vacant, d.Damaged)
	if !p.floor.IsZero() {
		b = appendBallot(b, p.floor)
	}
	return b
}

func parsePartition(f fields) (p partition) {
	p.digest = format.Digest{
		Registers: f.uint64(), Named: f.uint64(), Held: f.uint64(),
		Records: f.count(), Vacant: f.count(), Damaged: f.count(),
	}
	if len(f) > 0 {
		p.floor = f.ballot()
	}
	f.end()
	return p
}

func loadPartition(r reader, bucket cluster.BucketID, p cluster.Partition) partition {
	if row, ok := r.Get(partitionKey(bucket, p)); ok {
		return parsePartition(row.Head)
	}
	return partition{}
}

func partitionsOf(v *table.View, bucket cluster.BucketID) iter.Seq2[cluster.Partition, partition] {
	return func(yield func(cluster.Partition, partition) bool) {
		for r := range v.Rows(bucketPrefix(partitionRow, bucket), nil) {
			if !yield(cluster.Partition(r.Key[len(r.Key)-1]), parsePartition(r.Head)) {
				return
			}
		}
	}
}

// updateDigest replaces one row's share of its partition's digest.
func (b *batch) updateDigest(key format.Key, old, next format.Digest) {
	if old == next {
		return
	}
	number := key.Name.Partition()
	p := loadPartition(b, key.Bucket, number)
	d := &p.digest
	d.Registers ^= old.Registers ^ next.Registers
	d.Named ^= old.Named ^ next.Named
	d.Held ^= old.Held ^ next.Held
	d.Records += next.Records - old.Records
	d.Vacant += next.Vacant - old.Vacant
	d.Damaged += next.Damaged - old.Damaged
	b.Put(partitionKey(key.Bucket, number), p.encode(), nil)
}

// RaiseFloors raises partitions' floors to the given ballots, and lowers none.
func (s *Store) RaiseFloors(epoch cluster.Epoch, bucket cluster.BucketID, floors map[cluster.Partition]register.Ballot) error {
	if err := s.beginCall(); err != nil {
		return err
	}
	defer s.calls.Done()
	return s.update(0, func(b *batch) error {
		if err := b.checkEpoch(epoch); err != nil {
			return err
		}
		for number, floor := range floors {
			if p := loadPartition(b, bucket, number); p.floor.Less(floor) {
				p.floor = floor
				b.Put(partitionKey(bucket, number), p.encode(), nil)
			}
		}
		return nil
	})
}

// Digests returns the digest of each of a bucket's partitions.
func (s *Store) Digests(bucket cluster.BucketID) (*[cluster.Partitions]format.Digest, error) {
	if err := s.beginCall(); err != nil {
		return nil, err
	}
	defer s.calls.Done()
	digests := new([cluster.Partitions]format.Digest)
	if err := s.read(func(v *table.View) {
		for number, p := range partitionsOf(v, bucket) {
			digests[number] = p.digest
		}
	}); err != nil {
		return nil, err
	}
	if err := s.addUploads(bucket, digests); err != nil {
		return nil, err
	}
	return digests, nil
}
