package disk

import (
	"crypto/rand"
	"io/fs"
	"os"
	"syscall"

	bolt "go.etcd.io/bbolt"
	"golang.org/x/sys/unix"

	"github.com/strew/strew/internal/server/disk/boltfile"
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

// Commit calls tx.Commit.
func (RealDisk) Commit(tx *bolt.Tx) error { return tx.Commit() }

// Sync calls f.Sync.
func (RealDisk) Sync(f *os.File) error { return f.Sync() }

// Free leaves out what the file system keeps for root.
func (RealDisk) Free(dir string) (int64, error) {
	var stat unix.Statfs_t
	if err := unix.Statfs(dir, &stat); err != nil {
		return 0, &fs.PathError{Op: "statfs", Path: dir, Err: err}
	}
	return int64(stat.Bavail) * blockBytes(&stat), nil
}

// Allocate takes the blocks a slice at a time, as btrfs frees nothing of an extent
// until all of it is cut off. Where asking reserves none, as on ZFS, it writes bytes
// that cannot be compressed.
func (RealDisk) Allocate(f *os.File, bytes int64) error {
	for offset := int64(0); offset < bytes; offset += reserveSliceBytes {
		if preallocate(f, offset, min(reserveSliceBytes, bytes-offset)) != nil {
			break
		}
	}
	if info, err := f.Stat(); err != nil || allocated(info) >= bytes {
		return err
	}
	noise := make([]byte, bytes)
	_, _ = rand.Read(noise) // it never fails
	_, err := f.WriteAt(noise, 0)
	return err
}
