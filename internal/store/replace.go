package store

import (
	"github.com/strew/strew/internal/cluster"
	"github.com/strew/strew/internal/object"
)

// Replace is [Store.Restore] for registers that the node does not trust: each entry's
// state takes the place of the stored one, and an absent state deletes it.
func (s *Store) Replace(epoch cluster.Epoch, bucket cluster.BucketID, entries []object.Entry) error {
	if err := s.enter(); err != nil {
		return err
	}
	defer s.calls.Done()
	bytes := 0
	for _, e := range entries {
		bytes += valueBytes(e.State.Value)
	}
	if bytes > inlineBodyBytes {
		if err := s.admit(int64(bytes)); err != nil {
			return err
		}
	}
	return s.update(bytes, func(b *batch) error {
		if err := b.checkEpoch(epoch); err != nil {
			return err
		}
		for _, e := range entries {
			b.saveReplica(loadReplica(b, object.Key{Bucket: bucket, Name: e.Name}), e.State)
		}
		return nil
	})
}
