package disk

import (
	"os"

	"golang.org/x/sys/unix"
)

// blockBytes is the unit of a file system's counts. Bsize is only the size in
// which it likes to be written.
func blockBytes(stat *unix.Statfs_t) int64 { return int64(stat.Frsize) } //nolint:unconvert // the type differs by processor

func preallocate(f *os.File, offset, bytes int64) error {
	return unix.Fallocate(int(f.Fd()), 0, offset, bytes)
}

func punch(f *os.File, offset, bytes int64) error {
	return unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, offset, bytes)
}

// pinsExtents reports whether dir is on btrfs.
func pinsExtents(dir *os.File) bool {
	var stat unix.Statfs_t
	return unix.Fstatfs(int(dir.Fd()), &stat) == nil && uint32(stat.Type) == unix.BTRFS_SUPER_MAGIC
}

// flushFreed makes the blocks that were freed under dir usable at once. btrfs keeps
// them until its next transaction, up to half a minute later, and no fsync ends that.
func flushFreed(dir *os.File) {
	if pinsExtents(dir) {
		_ = unix.Syncfs(int(dir.Fd())) // the blocks then come back late, and the store's own syncs report the rest
	}
}
