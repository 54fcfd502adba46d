package disk

import (
	"math"
	"sync"
	"sync/atomic"

	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/server/disk/table"
)

// headroomBytes is room that new data may not take, because deleting needs room too.
// It is enough while the store is alone on its disk; the reserve is for when it is not.
const headroomBytes = 16 << 20

// A commit copies each page that it changes before it frees the old one, so the
// room that is left bounds its rows.
const (
	copiedBytesPerRow = 4 * inlineBytes // bbolt does not split a leaf of up to four rows
	minRows           = reserveSliceBytes / copiedBytesPerRow
)

// quotaShare limits the headroom and the reserve to one part in so many of a quota each.
const quotaShare = 8

// space is what the store keeps in memory about its room on the disk.
type space struct {
	mu      sync.Mutex   // held while the reserve's file changes
	reserve atomic.Int64 // bytes in that file

	claims  sync.Mutex // guards claimed
	claimed int64      // bytes of writes that are admitted, and may not show in the files yet

	noHoles atomic.Bool // the file system cannot punch holes

	// These describe the damaged main file that was set aside, if there is one.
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
		Incomplete: s.readOnly != nil && s.readOnly.Damaged(),
	}
	u.FreeBytes, _ = s.free() // a disk that cannot say has none
	u.Full = u.FreeBytes < s.cappedByQuota(MaxChunkBytes)
	return u
}

// cappedByQuota scales a fixed allowance down for a store with a small quota.
func (s *Store) cappedByQuota(bytes int64) int64 {
	if s.options.Quota > 0 {
		return min(bytes, s.options.Quota/quotaShare)
	}
	return bytes
}

// liveBytes returns the size of the main file's pages that are in use.
func (s *Store) liveBytes() (live int64) {
	if s.main != nil {
		_ = s.main.Read(func(v *table.View) { // a table that is closed has none
			size, free := v.Bytes()
			live = size - free
		})
	}
	return live
}

// used returns the bytes that the store takes on the disk. It does not go by the file
// system's count alone, which on ZFS lags by seconds.
func (s *Store) used() int64 {
	_, bulk := s.bulk.totals()
	main := max(allocatedAt(s.path(mainName)), s.liveBytes())
	return bulk + main + s.space.reserve.Load() + s.space.asideBytes.Load() + allocatedAt(s.path(newName))
}

// quotaLeft is negative for a store that is beyond its quota.
func (s *Store) quotaLeft() int64 {
	if s.options.Quota == 0 {
		return math.MaxInt64
	}
	return s.options.Quota - s.used()
}

// room returns what can still be written, on the disk and within the quota.
func (s *Store) room() int64 {
	free, _ := s.options.Disk.Free(s.dir) // a disk that cannot say has none
	return min(free, s.quotaLeft())
}

// rowsThatFit returns how many scattered rows, up to limit, one commit has room to change.
func rowsThatFit(room int64, limit int) int {
	return int(min(max(room/copiedBytesPerRow, minRows), int64(limit)))
}

// free returns the room for new data. That leaves out the headroom, and what it takes
// to refill the reserve.
func (s *Store) free() (int64, error) {
	free, err := s.options.Disk.Free(s.dir)
	if err != nil {
		return 0, err
	}
	kept := s.cappedByQuota(headroomBytes) + s.cappedByQuota(reserveBytes) - s.space.reserve.Load()
	return max(0, min(free, s.quotaLeft())-kept), nil
}

// admit refuses new data that there is no room for.
func (s *Store) admit(bytes int64) error {
	free, err := s.free()
	if err == nil && free < max(bytes, s.cappedByQuota(MaxChunkBytes)) {
		return ErrFull
	}
	return err
}

// claim keeps room for a write until release is called, so that concurrent writes
// cannot each count on the same bytes. check is given the sum of all claims with this
// one, and may refuse it. release is never nil.
func (s *Store) claim(bytes int64, check func(bytes int64) error) (release func(), err error) {
	s.space.claims.Lock()
	defer s.space.claims.Unlock()
	if err := check(s.space.claimed + bytes); err != nil {
		return func() {}, err
	}
	s.space.claimed += bytes
	return func() {
		s.space.claims.Lock()
		defer s.space.claims.Unlock()
		s.space.claimed -= bytes
	}, nil
}

// claimValue fails with ErrFull if a register may not grow to this value. A large body
// counts as new data, and so does any value once half of the reserve is spent. Other
// values may use the headroom, or half of it under a quota, because moving seats off
// a full node makes records grow.
func (s *Store) claimValue(v register.Value) (release func(), err error) {
	switch bytes := int64(valueBytes(v)); {
	case bytes == 0:
		return func() {}, nil
	case len(v.Body) > inlineBodyBytes, s.space.reserve.Load() < s.cappedByQuota(reserveBytes)/2:
		return s.claim(bytes, s.admit)
	default:
		return s.claim(bytes, func(bytes int64) error {
			if s.quotaLeft() < bytes+s.cappedByQuota(headroomBytes)/2 {
				return ErrFull
			}
			return nil
		})
	}
}

// A quotaRule says whether a job of upkeep keeps to the quota.
type quotaRule bool

const (
	withinQuota quotaRule = true
	beyondQuota quotaRule = false
)

// hasRoom reports whether upkeep may write so much for a while. It may use half of the
// headroom. Where holes cannot be punched only copying frees space, so the quota is
// then ignored.
func (s *Store) hasRoom(bytes int64, rule quotaRule) bool {
	free, err := s.options.Disk.Free(s.dir)
	if rule == withinQuota && !s.space.noHoles.Load() {
		free = min(free, s.quotaLeft())
	}
	return err == nil && free >= bytes+s.cappedByQuota(headroomBytes)/2
}

// claimForUpkeep is claim by the rule of hasRoom.
func (s *Store) claimForUpkeep(bytes int64, rule quotaRule) (release func(), err error) {
	return s.claim(bytes, func(bytes int64) error {
		if !s.hasRoom(bytes, rule) {
			return ErrFull
		}
		return nil
	})
}

// stepBytes is how much upkeep copies at a time. A quarter of the headroom is well
// within the half that hasRoom allows it.
func (s *Store) stepBytes() int64 { return min(moveBytes, s.cappedByQuota(headroomBytes)/4) }
