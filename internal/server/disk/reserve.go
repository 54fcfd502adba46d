package disk

import (
	"errors"
	"os"

	"github.com/strew/strew/internal/server/disk/boltfile"
)

const (
	// reserveBytes is held in a file, for when something else has filled the disk.
	reserveBytes = 4 << 20
	// reserveSliceBytes is given up at a time, in case whatever filled the disk
	// takes each slice as it comes.
	reserveSliceBytes = reserveBytes / 8
)

// spendReserve gives a slice of the reserve back to the file system, if one is left.
func (s *Store) spendReserve() bool {
	s.space.mu.Lock()
	defer s.space.mu.Unlock()
	held := s.space.reserve.Load()
	left := max(0, held-reserveSliceBytes)
	if held == 0 {
		return false
	}
	if err := os.Truncate(s.path(reserveName), left); err != nil {
		return false
	}
	flushFreed(s.dirFile)
	s.space.reserve.Store(left)
	s.options.Log.Warn("the disk is full, and the store draws on its reserve", "dir", s.dir, "bytes_left", left)
	return true
}

// refillReserve makes the reserve whole, if that leaves room to work in.
func (s *Store) refillReserve() error {
	s.space.mu.Lock()
	defer s.space.mu.Unlock()
	path, want := s.path(reserveName), s.cappedByQuota(reserveBytes)
	var held int64
	info, err := os.Stat(path)
	if err == nil {
		held = info.Size()
	}
	missing := want - held
	// A file that was copied, or made on ZFS without writing it, may have no blocks.
	if opening := s.main == nil; opening && err == nil {
		missing = want - allocated(info)
	}
	s.space.reserve.Store(min(held, want))
	// The quota need not be checked, as s.free keeps new data out of all of the reserve.
	if missing <= 0 || !s.hasRoom(missing, beyondQuota) {
		return nil
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
	if err == nil {
		if err = s.options.Disk.Allocate(f, want); err != nil {
			_ = f.Truncate(held) // so that its length claims no more than before; the first error says more
		}
		err = errors.Join(err, f.Close())
	}
	if err == nil {
		s.space.reserve.Store(want)
	}
	if boltfile.NoSpace(err) {
		return nil
	}
	return err
}
