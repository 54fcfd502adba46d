package store

import (
	"errors"
	"os"
	"sync"
	"sync/atomic"

	"github.com/strew/strew/internal/register"
	"github.com/strew/strew/internal/store/boltfile"
)

// Deleting takes space too, so two amounts are kept from new data. Under a
// quota, each is at most an eighth of it.
const (
	// headroomBytes is left free. It is enough while the store is alone on its disk.
	headroomBytes = 16 << 20
	// reserveBytes is held in a file, for when something else has filled the disk.
	reserveBytes = 4 << 20
	// reserveSlices is how many steps the file is given up in, in case whatever
	// filled the disk takes each as it comes.
	reserveSlices = 8
)

type space struct {
	mu      sync.Mutex   // over changes to the reserve
	reserve atomic.Int64 // bytes in its file

	asideFiles atomic.Int64
	asideBytes atomic.Int64
}

// Usage is a store's space and health.
type Usage struct {
	UsedBytes int64 // allocated on disk
	FreeBytes int64 // for new chunks, within the quota
	Full      bool  // Put would refuse a chunk of the usual size
	BulkFiles int

	// Found since the store was opened.
	DamagedChunks    int64
	DamagedRegisters int64
	// SetAside counts the damaged files that are still kept.
	SetAside int
	// Incomplete is set once a read-only store has met damage that may have
	// hidden names from it, or shown an earlier state.
	Incomplete bool

	ScrubPasses   int64 // finished under this ID
	ScrubbedBytes int64 // in the pass under way
}

// Usage costs a few system calls, whatever the store's size.
func (s *Store) Usage() Usage {
	files, _ := s.bulk.totals()
	u := Usage{
		UsedBytes: s.used(), BulkFiles: files, SetAside: int(s.space.asideFiles.Load()),
		DamagedChunks: s.damagedChunks.Load(), DamagedRegisters: s.damagedRegisters.Load(),
		ScrubPasses: s.scrubber.passes.Load(), ScrubbedBytes: s.scrubber.bytes.Load(),
		Incomplete: s.remains != nil && s.remains.Damaged(),
	}
	u.FreeBytes, _ = s.free() // a disk that cannot say has none
	u.Full = u.FreeBytes < s.capped(MaxChunkBytes)
	return u
}

func (s *Store) capped(bytes int64) int64 {
	if s.options.Quota > 0 {
		return min(bytes, s.options.Quota/8)
	}
	return bytes
}

func (s *Store) used() int64 {
	_, bulk := s.bulk.totals()
	return bulk + s.space.reserve.Load() + s.space.asideBytes.Load() +
		allocatedAt(s.path(mainName)) + allocatedAt(s.path(newName))
}

// free returns the room for new data, once the reserve is whole again.
func (s *Store) free() (int64, error) {
	free, err := s.options.Disk.Free(s.dir)
	if err != nil {
		return 0, err
	}
	if s.options.Quota > 0 {
		free = min(free, s.options.Quota-s.used())
	}
	return max(0, free-s.capped(headroomBytes)-(s.capped(reserveBytes)-s.space.reserve.Load())), nil
}

// admit refuses new data that there is no room for.
func (s *Store) admit(bytes int64) error {
	free, err := s.free()
	if err == nil && free < max(bytes, s.capped(MaxChunkBytes)) {
		return ErrFull
	}
	return err
}

// cramped reports whether a register may not grow to this value.
func (s *Store) cramped(v register.Value) bool {
	if len(v.Body) > inlineBodyBytes || len(v.Record) > 0 && s.space.reserve.Load() < s.capped(reserveBytes)/2 {
		return errors.Is(s.admit(int64(valueBytes(v))), ErrFull)
	}
	return false
}

// hasRoom reports whether upkeep may write so much for a while. It may use half
// of the headroom, and go beyond the quota.
func (s *Store) hasRoom(bytes int64) bool {
	free, err := s.options.Disk.Free(s.dir)
	return err == nil && free >= bytes+s.capped(headroomBytes)/2
}

// spendReserve gives a slice of the reserve back to the file system, if one is left.
func (s *Store) spendReserve() bool {
	s.space.mu.Lock()
	defer s.space.mu.Unlock()
	held := s.space.reserve.Load()
	left := max(0, held-reserveBytes/reserveSlices)
	if held == 0 || os.Truncate(s.path(reserveName), left) != nil {
		return false
	}
	s.space.reserve.Store(left)
	s.options.Log.Warn("the disk is full, and the store draws on its reserve", "dir", s.dir, "bytes_left", left)
	return true
}

// refillReserve makes the reserve whole, if that leaves room to work in.
func (s *Store) refillReserve() error {
	s.space.mu.Lock()
	defer s.space.mu.Unlock()
	path, want := s.path(reserveName), s.capped(reserveBytes)
	var held int64
	if info, err := os.Stat(path); err == nil {
		held = info.Size()
	}
	if s.space.reserve.Store(min(held, want)); held >= want || !s.hasRoom(want-held) {
		return nil
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
	if err == nil {
		err = errors.Join(s.options.Disk.Allocate(f, want), f.Close())
	}
	if err == nil {
		s.space.reserve.Store(want)
	}
	if boltfile.NoSpace(err) {
		return nil
	}
	return err
}
