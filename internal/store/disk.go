package store

import (
	"io/fs"
	"os"
	"syscall"

	bolt "go.etcd.io/bbolt"
	"golang.org/x/sys/unix"

	"github.com/strew/strew/internal/store/boltfile"
)

// A Disk is all that a store asks of its disk beyond reading, renaming and
// removing. A simulator embeds [RealDisk] and replaces what it likes:
//
//   - No real syncs: set NoSync and NoGrowSync in Open, and return nil from Sync.
//   - A slow disk: sleep in Commit and Sync.
//   - A failed sync or a power cut: return an error from Commit, with or without
//     committing first, and from Sync. The store fails and acknowledges nothing more.
//   - A full disk: return 0 from Free, and [ErrNoSpace] from Commit or Allocate.
//   - A disk that lies: copy the directory between commits, and put it back later.
type Disk interface {
	boltfile.Disk
	// Free returns the bytes that can still be written under dir.
	Free(dir string) (int64, error)
	// Allocate makes f at least this long, with blocks behind it.
	Allocate(f *os.File, bytes int64) error
}

// ErrNoSpace is how a write fails on a full disk.
var ErrNoSpace error = &fs.PathError{Op: "write", Path: "the disk", Err: syscall.ENOSPC}

// RealDisk is the operating system's [Disk].
type RealDisk struct{}

// Open opens a file that only its owner can read.
func (RealDisk) Open(path string, options *bolt.Options) (*bolt.DB, error) {
	return bolt.Open(path, 0o600, options)
}

// Commit commits.
func (RealDisk) Commit(tx *bolt.Tx) error { return tx.Commit() }

// Sync syncs.
func (RealDisk) Sync(f *os.File) error { return f.Sync() }

// Free leaves out what the file system keeps for root.
func (RealDisk) Free(dir string) (int64, error) {
	var stat unix.Statfs_t
	if err := unix.Statfs(dir, &stat); err != nil {
		return 0, &fs.PathError{Op: "statfs", Path: dir, Err: err}
	}
	return int64(stat.Bavail) * int64(stat.Bsize), nil //nolint:unconvert // the types differ by system
}

// Allocate writes zeros where the file system cannot allocate without.
func (RealDisk) Allocate(f *os.File, bytes int64) error {
	if preallocate(f, bytes) {
		return nil
	}
	return writeZeros(f, 0, bytes)
}

// erase removes a range of bytes from a file, and frees its blocks if it can.
func erase(f *os.File, offset, bytes int64) error {
	if punch(f, offset, bytes) {
		return nil
	}
	return writeZeros(f, offset, bytes)
}

func writeZeros(f *os.File, offset, bytes int64) error {
	_, err := f.WriteAt(make([]byte, bytes), offset)
	return err
}

// allocated returns the bytes that a file takes on the disk.
func allocated(info fs.FileInfo) int64 { return info.Sys().(*syscall.Stat_t).Blocks * 512 }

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
