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
	pagesPerWipe    = 1024 // bounds how long commits wait
)

// upkeep is what Maintain keeps from one round to the next. None of it needs to
// outlive the process: Open starts with everything due.
type upkeep struct {
	wipeDue atomic.Bool // the main file's free pages may hold deleted subshares

	lock      wait.Mutex      // guards the rest, and is held for a whole round
	bytesLeft int64           // what this round may still read or copy
	toEmpty   map[fileID]bool // bulk files whose chunks are to be moved
	wipeFrom  uint64          // the next page to zero; zero between passes
	copy      *table.Copy     // the compaction under way, or nil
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
	s.releasedReads.age(s.now(), grace)

	repeat := func(job func() (more bool, err error)) func() error {
		return func() error {
			for range commitsPerRound {
				more, err := job()
				if err != nil || !more || ctx.Err() != nil {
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
		err := job()
		if first == nil {
			first = err
		}
	}
	return first
}

// flushIfShort makes freed blocks usable at once, if the store has shrunk below
// usedBefore and has less room than a round may need.
func (s *Store) flushIfShort(usedBefore int64) error {
	if s.used() < usedBefore && s.room() < bytesPerRound {
		flushFreed(s.dirFile)
	}
	return nil
}

// wipeMain zeroes some free pages, where subshares have been deleted since the last pass.
func (s *Store) wipeMain() (more bool, err error) {
	u := &s.upkeep
	if u.wipeFrom == 0 {
		due := u.wipeDue.Swap(false)
		if !due {
			return false, nil
		}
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
