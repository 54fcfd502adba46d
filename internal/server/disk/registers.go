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

// checkName checks only the length. The store takes any bytes, and leaves UTF-8 to its callers.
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
// The reply depends on synced state only.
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
	noRoomToGrow := errors.Is(err, ErrFull) // a step that does not grow the value goes ahead
	err = s.update(valueBytes(req.Value), func(b *batch) error {
		if err := b.checkEpoch(epoch); err != nil {
			return err
		}
		r := loadReplica(b, key)
		if r.damaged {
			s.markForgotten(b, r)
			return ErrForgotten
		}
		floor := loadPartition(b, key.Bucket, key.Name.Partition()).floor
		next, changed, answer := register.Step(r.state, floor, req)
		if changed && noRoomToGrow && valueBytes(next.Value) > valueBytes(r.state.Value) {
			return ErrFull
		}
		reply = answer
		if changed {
			b.saveSummarized(r, next, incoming)
		}
		return nil
	})
	if err != nil {
		return register.Reply{}, err
	}
	return reply, nil
}

// query answers a query from the last synced commit, without a commit of its own.
func (s *Store) query(epoch cluster.Epoch, key format.Key) (reply register.Reply, err error) {
	var r *replica
	err = s.readAt(epoch, func(v *table.View) {
		r = loadReplica(v, key)
		var floor register.Ballot
		if s.readOnly == nil {
			floor = loadPartition(v, key.Bucket, key.Name.Partition()).floor
		} else {
			// Unlike Get, a walk over the rows skips those that are damaged.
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

// readAt is read, but fails with ErrEpoch unless the map has this epoch both before
// and after. A new map is published just after its commit, and before any change in
// that commit is acknowledged. A read-only store ignores the epoch.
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
