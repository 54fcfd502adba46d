package disk

import (
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
)

// Replace is [Store.Restore] for registers that the node does not trust: each entry's
// state takes the place of the stored one, and an absent state deletes it.
func (s *Store) Replace(epoch cluster.Epoch, bucket cluster.BucketID, entries []format.Entry) error {
	if err := s.beginCall(); err != nil {
		return err
	}
	defer s.calls.Done()
	bytes, incoming := 0, make([]recordSummary, len(entries))
	for i, e := range entries {
		bytes += valueBytes(e.State.Value)
		incoming[i] = summarizeRecord(format.Key{Bucket: bucket, Name: e.Name}, e.State.Value.Record)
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
		for i, e := range entries {
			b.saveSummarized(loadReplica(b, format.Key{Bucket: bucket, Name: e.Name}), e.State, incoming[i])
		}
		return nil
	})
}
