package disk

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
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
func remove(path string) error {
	if err := os.Remove(path); !os.IsNotExist(err) {
		return err
	}
	return nil
}

// makeDir is os.MkdirAll with each new entry synced.
func makeDir(disk Disk, dir string) error {
	parent := filepath.Dir(dir)
	_, err := os.Stat(dir)
	if err == nil {
		return syncEntryIfEmpty(disk, dir)
	}
	if !errors.Is(err, fs.ErrNotExist) || parent == dir {
		return err
	}
	if err := makeDir(disk, parent); err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return boltfile.SyncDir(disk, parent)
}

// syncEntryIfEmpty syncs the parent of an empty directory, as whoever made that may have
// died first. A parent that cannot be read or synced at all is none that makeDir wrote to.
func syncEntryIfEmpty(disk Disk, dir string) error {
	if !isEmptyDir(dir) {
		return nil
	}
	err := boltfile.SyncDir(disk, dir+"/..") // filepath.Dir would not follow a link
	for _, refusal := range []error{fs.ErrPermission, errors.ErrUnsupported, syscall.EINVAL, syscall.EROFS} {
		if errors.Is(err, refusal) {
			return nil
		}
	}
	return err
}

func isEmptyDir(path string) bool {
	f, err := os.OpenFile(path, os.O_RDONLY|syscall.O_DIRECTORY, 0)
	if err != nil {
		return false
	}
	defer f.Close() //nolint:errcheck // it is only read
	_, err = f.Readdirnames(1)
	return errors.Is(err, io.EOF)
}

// punch frees whole blocks of a file, and reports whether it could.
func (s *Store) punch(f *os.File, offset, bytes int64) bool {
	err := punch(f, offset, bytes)
	if errors.Is(err, errors.ErrUnsupported) {
		s.space.noHoles.Store(true)
	}
	return err == nil
}
