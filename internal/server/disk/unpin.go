package disk

import (
	"context"
	"os"

	"github.com/strew/strew/internal/server/disk/boltfile"
)

// This file is for btrfs, which frees an extent only when none of it is in use. An
// extent is a run of pages that one commit wrote. A page that is replaced or punched
// out therefore stays pinned by its neighbours, and scattered deletes take room and
// give none back. When the disk is full, the store unpins such pages by rewriting the
// file from one end to the other, which frees each extent as it is passed.

const (
	// pagesPerUnpin is small, as each step takes its room before it frees any.
	pagesPerUnpin = reserveSliceBytes / boltfile.PageBytes
	// unpinsPerCall bounds how long commits wait.
	unpinsPerCall = 32
	// A pass reads and writes the whole main file. It waits until one part in
	// unpinShare may be pinned, unless deleting is about to run out of room.
	unpinShare = 16
)

// An unpinner is the state of rewriting the main file. The commit lock guards its fields.
type unpinner struct {
	from uint64 // the next page; zero between passes
	// pinned is the most that commits can have pinned since the last pass began.
	pinned int64
	// known is false until the first pass, as an earlier run may have pinned any amount.
	known bool
}

// pinnedBelow reports whether the disk is one that pins extents, and has less than so much left.
func (s *Store) pinnedBelow(bytes int64) bool {
	free, err := s.options.Disk.Free(s.dir)
	return err == nil && free < bytes && pinsExtents(s.dirFile)
}

// pinnedFull reports whether a disk that pins extents is too full for new data. The
// quota does not count here.
func (s *Store) pinnedFull() bool {
	return s.pinnedBelow(s.cappedByQuota(headroomBytes) + s.cappedByQuota(MaxChunkBytes))
}

// pinnedTight reports whether a disk that pins extents has lost a quarter of its
// headroom too, so that deleting is about to run out of room.
func (s *Store) pinnedTight() bool { return s.pinnedBelow(s.cappedByQuota(headroomBytes) * 3 / 4) }

// unpinMain advances a pass, or begins one if that is worth it. The caller holds the
// commit lock.
func (s *Store) unpinMain() error {
	u := &s.commits.unpinner
	if u.from == 0 {
		worthIt := !u.known || u.pinned > s.liveBytes()/unpinShare || (u.pinned > reserveBytes && s.pinnedTight())
		if !worthIt || !s.pinnedFull() {
			return nil
		}
		u.pinned, u.known = 0, true
	}
	defer flushFreed(s.dirFile)
	for range unpinsPerCall {
		next, err := s.main.Rewrite(u.from, pagesPerUnpin, s.punch)
		if boltfile.NoSpace(err) && s.spendReserve() {
			u.from = next
			continue
		}
		if err != nil || next == 0 {
			u.from = 0 // after an error too, or a disk without room would be tried for ever
			return err
		}
		u.from = next
	}
	return nil
}

// unpinSome is unpinMain as a job of upkeep.
func (s *Store) unpinSome() (more bool, err error) {
	err = s.betweenCommits(func() error {
		err := s.unpinMain()
		more = s.commits.unpinner.from != 0
		return err
	})
	return more, err
}

// moveAndUnpin is moveSome for a full disk. It may use all the room there is, and
// frees the file up to the last chunk that it has moved. The pages of the file's
// tree would otherwise pin every extent until the file is removed.
func (s *Store) moveAndUnpin(id fileID) (moved bool, err error) {
	room := s.room()
	chunks, err := s.chunksInFile(id, 0, min(s.stepBytes(), room/4))
	if err != nil || len(chunks) == 0 {
		return false, err
	}
	if room < totalBytes(chunks)+reserveSliceBytes {
		return false, errNoRoomToMove
	}
	if err := s.move(chunks); err != nil {
		return false, err
	}
	f, err := os.OpenFile(s.bulkPath(id), os.O_WRONLY, 0)
	if err != nil {
		return false, err
	}
	defer f.Close() //nolint:errcheck // nothing depends on the hole
	s.punch(f, 0, roundDownToPage(chunks[len(chunks)-1].at.end()))
	flushFreed(s.dirFile)
	return true, s.measureFile(id)
}

// unpinFiles empties bulk files early in a round, if the disk is full and pins extents.
// It must come before erasing there, as zeroing the ends of a chunk takes new blocks.
func (s *Store) unpinFiles(ctx context.Context) error {
	if len(s.upkeep.toEmpty) == 0 || !s.pinnedFull() {
		return nil
	}
	return s.emptyFiles(ctx)
}
