package atomicfile

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
)

// A SyncFunc makes the entries of an open directory durable.
type SyncFunc func(dir *os.File) error

// MkdirAll is [os.MkdirAll] with every new entry synced. It also syncs the entry of
// an empty directory that it finds, as whoever made that may have died first.
func MkdirAll(path string, perm fs.FileMode) error {
	if runtime.GOOS == "windows" {
		return os.MkdirAll(path, perm) // it cannot sync a directory
	}
	return MkdirAllWith(path, perm, (*os.File).Sync)
}

// MkdirAllWith is [MkdirAll] for a caller whose syncs go through a disk of its own.
func MkdirAllWith(path string, perm fs.FileMode, sync SyncFunc) error {
	parent := filepath.Dir(path)
	info, err := os.Stat(path)
	if err == nil && info.IsDir() && isEmpty(path) {
		return syncFoundEntry(path, sync)
	}
	if !errors.Is(err, fs.ErrNotExist) || parent == path {
		return err
	}
	if err := MkdirAllWith(parent, perm, sync); err != nil {
		return err
	}
	if err := os.Mkdir(path, perm); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return openAndSync(parent, sync)
}

// syncFoundEntry syncs the parent of a directory that was there already. A parent that
// cannot be read or synced at all is none that MkdirAll has written to.
func syncFoundEntry(dir string, sync SyncFunc) error {
	err := openAndSync(dir+"/..", sync) // filepath.Dir would not follow a link
	for _, refusal := range []error{fs.ErrPermission, errors.ErrUnsupported, syscall.EINVAL, syscall.EROFS} {
		if errors.Is(err, refusal) {
			return nil
		}
	}
	return err
}

func openAndSync(dir string, sync SyncFunc) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer f.Close() //nolint:errcheck // it is only read
	return sync(f)
}

func isEmpty(dir string) bool {
	f, err := os.Open(dir)
	if err != nil {
		return false
	}
	defer f.Close() //nolint:errcheck // it is only read
	_, err = f.Readdirnames(1)
	return errors.Is(err, io.EOF)
}
