package disk

import (
	"context"
	"errors"

	"github.com/strew/strew/internal/server/disk/table"
)

// worthCompacting reports whether enough of the main file is free to copy it. The
// second rule bounds the freelist of a large file, which every commit writes in full.
func worthCompacting(size, free int64) bool {
	const mib = 1 << 20
	quarterFree := free > 1*mib && free > size/4
	longFreelist := free > 32*mib && free > size/16
	return quarterFree || longFreelist
}

// Beyond urgentFreeBytes, the freelist adds 2 MiB to every commit. Compaction
// then may not wait for room within the quota.
const urgentFreeBytes = 1 << 30

// compactMain starts, advances or finishes a copy of the main file. After an error
// it abandons the copy.
func (s *Store) compactMain(ctx context.Context) (err error) {
	u := &s.upkeep
	defer func() {
		if err != nil && u.copy != nil {
			err = errors.Join(err, u.copy.Abandon())
			u.copy = nil
		}
	}()
	var size, free int64
	if err := s.read(func(v *table.View) { size, free = v.Bytes() }); err != nil {
		return err
	}
	step := s.stepBytes()
	rule := withinQuota
	if free > urgentFreeBytes {
		rule = beyondQuota
	}
	if u.copy == nil {
		// Two steps to spare, so that an idle store never starts a copy that it must give up.
		needed := size - free + 2*step
		if !worthCompacting(size, free) || !s.hasRoom(needed, rule) {
			return nil
		}
		if u.copy, err = s.main.StartCopy(s.path(newName)); err != nil {
			return err
		}
	}
	caughtUp, err := s.advanceCopy(ctx, step, rule)
	if err != nil || !caughtUp {
		return err
	}
	return s.finishCopy()
}

// advanceCopy copies a step at a time, beside the commits, until the copy has caught
// up or the round is over.
func (s *Store) advanceCopy(ctx context.Context, step int64, rule quotaRule) (caughtUp bool, err error) {
	u := &s.upkeep
	for !caughtUp {
		if ctx.Err() != nil {
			return false, nil
		}
		release, err := s.claimForUpkeep(step, rule)
		if err != nil {
			return false, err
		}
		caughtUp, err = u.copy.Advance(int(step))
		release()
		switch {
		case errors.Is(err, table.ErrCopy):
			return false, err
		case err != nil:
			return false, s.fail(err)
		case !caughtUp && u.bytesLeft <= 0:
			return false, nil
		}
		u.bytesLeft -= step
	}
	return true, nil
}

// finishCopy puts the copy in the main file's place, while commits wait.
func (s *Store) finishCopy() error {
	u := &s.upkeep
	var finishErr error
	err := s.betweenCommits(func() error {
		finishErr = u.copy.Finish()
		if errors.Is(finishErr, table.ErrCopy) {
			return nil // only the copy is lost, which must not fail the store
		}
		return finishErr
	})
	if err != nil || finishErr != nil {
		return errors.Join(err, finishErr)
	}
	u.copy = nil
	// Rows that were deleted during the copy are in its free pages.
	u.wipeFrom = 0
	u.wipeDue.Store(true)
	return nil
}
