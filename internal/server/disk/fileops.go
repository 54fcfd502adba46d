package disk

import (
	"errors"
	"io/fs"
	"os"
	"syscall"

	"github.com/strew/strew/internal/server/disk/boltfile"
)

// roundUpToPage rounds up to a multiple of the page size.
func roundUpToPage(bytes int64) int64 { return roundDownToPage(bytes + boltfile.PageBytes - 1) }

func roundDownToPage(bytes int64) int64 { return bytes / boltfile.PageBytes * boltfile.PageBytes }

// allocated returns the bytes that a file takes on the disk. It leaves out what XFS
// sets aside beyond the end of a growing file, and takes back by itself.
func allocated(info fs.FileInfo) int64 { return min(countedBytes(info), roundUpToPage(info.Size())) }

// countedBytes returns the size of the blocks that the file system counts as a file's.
func countedBytes(info fs.FileInfo) int64 {
	const statBlockBytes = 512 // the unit of stat(2), whatever the file system's blocks
	return info.Sys().(*syscall.Stat_t).Blocks * statBlockBytes
}

// allocatedAt is allocated for the file at path, or zero if there is none.
func allocatedAt(path string) int64 {
	info, err := os.Stat(path)
	if err != nil {
		return 0
	}
	return allocated(info)
}

// remove removes a file if it exists.
func remove(path string) error { return unlessMissing(os.Remove(path)) }

// unlessMissing drops an error that says only that there is no such file.
func unlessMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// punch frees whole blocks of a file, and reports whether it could.
func (s *Store) punch(f *os.File, offset, bytes int64) bool {
	err := punch(f, offset, bytes)
	if errors.Is(err, errors.ErrUnsupported) {
		s.space.noHoles.Store(true)
	}
	return err == nil
}
