package disk

import (
	"errors"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/server/disk/table"
)

// Limits of a register's value: its record and body together, and its recent changes.
const (
	MaxValueBytes = 16 << 20
	maxRecent     = 1 << 10
)

// rowsPerCommit bounds the rows that background work changes at a time, and so
// the wait of a client whose change shares the commit.
const rowsPerCommit = 512

// checkName allows any bytes, since UTF-8 is not the store's concern.
func checkName(name format.Name) error {
	if name == "" || len(name) > format.MaxNameBytes {
		return name.Check()
	}
	return nil
}

func valueBytes(v register.Value) int { return len(v.Record) + len(v.Body) }

func checkValue(name format.Name, v register.Value) error {
	if valueBytes(v) > MaxValueBytes || len(v.Recent) > maxRecent {
		return errkind.Invalid.Errorf("a record with its body has at most %d bytes and %d recent changes", MaxValueBytes, maxRecent)
	}
	return checkName(name)
}

// Step applies a request to a name's register, under its partition's floor.
// The reply rests on synced state only.
//
// On a full disk it refuses with ErrFull a body that grows beyond a few KiB,
// and once half of the reserve or of a quota's headroom is spent, any value that grows.
func (s *Store) Step(epoch cluster.Epoch, key format.Key, req register.Request) (register.Reply, error) {
	if err := s.beginCall(); err != nil {
		return register.Reply{}, err
	}
	defer s.calls.Done()
	if err := checkValue(key.Name, req.Value); err != nil {
		return register.Reply{}, err
	}
	if req.Op == register.Query {
		return s.query(epoch, key)
	}

	var reply register.Reply
	incoming := summarizeRecord(key, req.Value.Record)
	release, err := s.claimValue(req.Value)
	defer release()
	cramped := errors.Is(err, ErrFull)
	err = s.update(valueBytes(req.Value), func(b *batch) error {
		if err := b.checkEpoch(epoch); err != nil {
			return err
		}
		r := loadReplica(b, key)
		if r.damaged {
			s.markForgotten(b, r)
			return ErrForgotten
		}
		next, changed, answer := register.Step(r.state, loadPartition(b, key.Bucket, key.Name.Partition()).floor, req)
		if changed && cramped && valueBytes(next.Value) > valueBytes(r.state.Value) {
			return ErrFull
		}
		if reply = answer; changed {
			b.saveSummarized(r, next, incoming)
		}
		return nil
	})
	if err != nil {
		return register.Reply{}, err
	}
	return reply, nil
}

func (s *Store) query(epoch cluster.Epoch, key format.Key) (reply register.Reply, err error) {
	var r *replica
	err = s.readAt(epoch, func(v *table.View) {
		r = loadReplica(v, key)
		var floor register.Ballot
		if s.readOnly == nil {
			floor = loadPartition(v, key.Bucket, key.Name.Partition()).floor
		} else {
			floor = floorsOf(v, key.Bucket, cluster.AllPartitions())[key.Name.Partition()]
		}
		_, _, reply = register.Step(r.state, floor, register.Request{Op: register.Query})
	})
	switch {
	case errors.Is(err, errkind.Damaged):
		return register.Reply{}, ErrForgotten
	case err != nil:
		return register.Reply{}, err
	case r.unrecorded():
		s.recordForgotten([]format.Key{key})
	}
	if r.damaged {
		return register.Reply{}, ErrForgotten
	}
	return reply, nil
}

// readAt reads a commit whose map has this epoch. The map is shown just after
// its commit, and before any change in that is acknowledged.
func (s *Store) readAt(epoch cluster.Epoch, fn func(*table.View)) error {
	if s.readOnly != nil {
		return s.read(fn)
	}
	if err := checkEpoch(s.Map(), epoch); err != nil {
		return err
	}
	if err := s.read(fn); err != nil {
		return err
	}
	return checkEpoch(s.Map(), epoch)
}

// markForgotten records that a register is damaged.
func (s *Store) markForgotten(b *batch, r *replica) {
	if r.unrecorded() {
		b.dropReplica(r, registerHead{class: forgotten})
		s.damagedRegisters.Add(1)
		s.options.Log.Warn("a record is damaged, and will be restored from other replicas", "bucket", r.key.Bucket, "name", r.key.Name)
	}
}

// recordForgotten records the damage that a read met. If that fails, the read's
// answer stands, and the next read tries again.
func (s *Store) recordForgotten(keys []format.Key) {
	if len(keys) == 0 {
		return
	}
	_ = s.update(0, func(b *batch) error {
		for _, key := range keys {
			s.markForgotten(b, loadReplica(b, key))
		}
		return nil
	})
}

// Restore merges each entry's state into the stored one, in one commit. A
// damaged state counts as absent.
func (s *Store) Restore(epoch cluster.Epoch, bucket cluster.BucketID, entries []format.Entry) error {
	if err := s.beginCall(); err != nil {
		return err
	}
	defer s.calls.Done()
	bytes, incoming := 0, make([]recordSummary, len(entries))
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

// Purge deletes the registers of some partitions, and keeps their floors and holdings.
func (s *Store) Purge(bucket cluster.BucketID, partitions cluster.PartitionSet) error {
	if err := s.beginCall(); err != nil {
		return err
	}
	defer s.calls.Done()
	prefix := bucketPrefix(nameRow, bucket)
	for from := prefix; from != nil; {
		var keys []format.Key
		maxRows := rowsThatFit(s.room(), rowsPerCommit)
		if err := s.read(func(v *table.View) {
			start, rows, examined := from, 0, 0
			from = nil
			if !hasRegisters(v, bucket, partitions) {
				return
			}
			for r := range v.Rows(prefix, start) {
				if examined++; examined > maxExamined || rows >= maxRows {
					from = r.Key
					return
				}
				if parsed := parseKey(r.Key); !parsed.isHolding && partitions.Has(parsed.key.Name.Partition()) {
					keys, rows = append(keys, parsed.key), rows+1+int(parseRegisterHead(r.Head).fragments())
				}
			}
		}); err != nil {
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
