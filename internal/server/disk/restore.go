package disk

import (
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
)

// Restore merges each entry's state into the stored one, in one commit. A
// damaged state counts as absent.
func (s *Store) Restore(epoch cluster.Epoch, bucket cluster.BucketID, entries []format.Entry) error {
	if err := s.beginCall(); err != nil {
		return err
	}
	defer s.calls.Done()
	bytes := 0
	incoming := make([]recordSummary, len(entries))
	for i, e := range entries {
		if err := checkValue(e.Name, e.State.Value); err != nil {
			return err
		}
		if e.Damaged {
			return errkind.Invalid.Errorf("a damaged entry cannot restore %q; merge the states of replicas that have it", e.Name)
		}
		bytes += valueBytes(e.State.Value)
		incoming[i] = summarizeRecord(format.Key{Bucket: bucket, Name: e.Name}, e.State.Value.Record)
	}
	if bytes > inlineBodyBytes {
		release, err := s.claim(int64(bytes), s.admit)
		if err != nil {
			return err
		}
		defer release()
	}
	return s.update(bytes, func(b *batch) error {
		if err := b.checkEpoch(epoch); err != nil {
			return err
		}
		for i, e := range entries {
			r := loadReplica(b, format.Key{Bucket: bucket, Name: e.Name})
			old, next := r.state, register.Merge(r.state, e.State)
			if r.damaged || next.Promised != old.Promised || next.Accepted != old.Accepted || next.Chosen != old.Chosen {
				b.saveSummarized(r, next, incoming[i])
			}
		}
		return nil
	})
}

// Replace is [Store.Restore] for registers that the node does not trust: each entry's
// state takes the place of the stored one, and an absent state deletes it.
func (s *Store) Replace(epoch cluster.Epoch, bucket cluster.BucketID, entries []format.Entry) error {
	if err := s.beginCall(); err != nil {
		return err
	}
	defer s.calls.Done()
	bytes := 0
	incoming := make([]recordSummary, len(entries))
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
