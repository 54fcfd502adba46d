package disk

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/server/disk/table"
)

// Bounds of one round of upkeep.
const (
	commitsPerRound = 64 // for each of its jobs
	bytesPerRound   = 256 << 20
	pagesPerWipe    = 1024 // while commits wait
)

// upkeep is what Maintain keeps from one round to the next. None of it needs to
// outlive the process: Open starts with everything due.
type upkeep struct {
	wipeDue atomic.Bool

	lock      wait.Mutex // over the rest
	bytesLeft int64
	toEmpty   map[fileID]bool
	wipeFrom  uint64 // zero between passes
	copy      *table.Copy
}

// Maintain does one bounded round of upkeep. It deletes the holdings that were
// released and last read at least grace ago, and all that belongs to buckets
// that the map does not have; erases their bytes; and gives back space.
func (s *Store) Maintain(ctx context.Context, grace time.Duration) error {
	if err := s.beginCall(); err != nil {
		return err
	}
	defer s.calls.Done()
	if s.main == nil {
		return ErrReadOnly
	}
	s.upkeep.lock.Lock()
	defer s.upkeep.lock.Unlock()
	s.upkeep.bytesLeft = bytesPerRound
	used := s.used()
	s.releasedReads.forget(s.now() - instant(grace))

	repeat := func(job func() (more bool, err error)) func() error {
		return func() error {
			for range commitsPerRound {
				if more, err := job(); err != nil || !more || ctx.Err() != nil {
					return err
				}
			}
			return nil
		}
	}
	// A job that fails does not hold up the others: they may free the space that it lacked.
	var first error
	for _, job := range []func() error{
		func() error { return s.betweenCommits(s.main.Check) },
		s.trimAside,
		repeat(func() (bool, error) { return s.expire(grace) }),
		repeat(s.dropBuckets),
		func() error { return s.reviewFiles(ctx) },
		func() error { return s.unpinFiles(ctx) },
		repeat(s.eraseDead),
		repeat(s.trimSome),
		func() error { return s.flushIfShort(used) },
		repeat(s.unpinSome),
		func() error { return s.emptyFiles(ctx) },
		func() error { return s.compactMain(ctx) },
		repeat(s.wipeMain),
		func() error { return s.flushIfShort(used) },
		s.refillReserve,
	} {
		if err := errors.Join(s.Err(), ctx.Err()); err != nil {
			return err
		}
		if err := job(); first == nil {
			first = err
		}
	}
	return first
}

// flushIfShort has a disk that is short of room show what was freed since the store used so much.
func (s *Store) flushIfShort(used int64) error {
	if s.used() < used && s.room() < bytesPerRound {
		flushFreed(s.dirFile)
	}
	return nil
}

// wipeMain zeroes some free pages, where subshares have been deleted since the last pass.
func (s *Store) wipeMain() (more bool, err error) {
	u := &s.upkeep
	if u.wipeFrom == 0 && !u.wipeDue.Swap(false) {
		return false, nil
	}
	err = s.betweenCommits(func() (err error) {
		u.wipeFrom, err = s.main.Wipe(u.wipeFrom, pagesPerWipe)
		return err
	})
	if err != nil {
		u.wipeDue.Store(true)
	}
	return u.wipeFrom != 0, err
}

// worthCompacting also bounds the freelist, which every commit writes in full.
func worthCompacting(size, free int64) bool {
	return free > 1<<20 && free > size/4 || free > 32<<20 && free > size/16
}

// Beyond urgentFreeBytes, the freelist adds 2 MiB to every commit. Compaction
// then may not wait for room within the quota.
const urgentFreeBytes = 1 << 30

// compactMain starts, advances or finishes a copy of the main file.
func (s *Store) compactMain(ctx context.Context) (err error) {
	u := &s.upkeep
	defer func() {
		if err != nil && u.copy != nil {
			err, u.copy = errors.Join(err, u.copy.Abandon()), nil
		}
	}()
	var size, free int64
	if err := s.read(func(v *table.View) { size, free = v.Bytes() }); err != nil {
		return err
	}
	step, limit := s.stepBytes(), withinQuota
	if free > urgentFreeBytes {
		limit = beyondQuota
	}
	if u.copy == nil {
		// Two steps to spare, so that an idle store never starts a copy that it must give up.
		if !worthCompacting(size, free) || !s.hasRoom(size-free+2*step, limit) {
			return nil
		}
		if u.copy, err = s.main.StartCopy(s.path(newName)); err != nil {
			return err
		}
	}

	for caughtUp := false; !caughtUp; u.bytesLeft -= step {
		if ctx.Err() != nil {
			return nil
		}
		release, err := s.claimForUpkeep(step, limit)
		if err != nil {
			return err
		}
		caughtUp, err = u.copy.Advance(int(step))
		if release(); errors.Is(err, table.ErrCopy) {
			return err
		} else if err != nil {
			return s.fail(err)
		}
		if !caughtUp && u.bytesLeft <= 0 {
			return nil
		}
	}
	var givenUp error
	if err := s.betweenCommits(func() error {
		if givenUp = u.copy.Finish(); errors.Is(givenUp, table.ErrCopy) {
			return nil
		}
		return givenUp
	}); err != nil || givenUp != nil {
		return errors.Join(err, givenUp)
	}
	// Rows that were deleted during the copy are in its free pages.
	u.copy, u.wipeFrom = nil, 0
	u.wipeDue.Store(true)
	return nil
}
