package atomicfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
)

// A Dir is the directory that a file is written in. An [*os.Root] is one.
type Dir interface {
	OpenFile(name string, flag int, perm fs.FileMode) (*os.File, error)
	Remove(name string) error
}

// A dirPath is a Dir that is known by its path.
type dirPath string

func (d dirPath) join(name string) string { return filepath.Join(string(d), name) }

func (d dirPath) OpenFile(name string, flag int, perm fs.FileMode) (*os.File, error) {
	return os.OpenFile(d.join(name), flag, perm)
}

func (d dirPath) Remove(name string) error { return os.Remove(d.join(name)) }

// TrySyncDir makes a directory's entries durable, and does nothing on a file system
// that cannot sync a directory.
func TrySyncDir(dir Dir) error {
	err := syncDir(dir)
	cannot := errors.Is(err, errors.ErrUnsupported) || errors.Is(err, syscall.EINVAL) || errors.Is(err, fs.ErrPermission)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok && pathErr.Op == "sync" && cannot {
		return nil
	}
	return err
}

func syncDir(dir Dir) error {
	if runtime.GOOS == "windows" {
		return nil // it has no such call
	}
	file, err := dir.OpenFile(".", os.O_RDONLY, 0)
	if err != nil {
		return err
	}
	defer file.Close() //nolint:errcheck // it was only read
	return file.Sync()
}
