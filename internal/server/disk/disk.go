package disk

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"slices"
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

// erase removes a range of bytes from a file, and frees the whole blocks in it if it can.
func (s *Store) erase(f *os.File, offset, bytes int64) error {
	end := offset + bytes
	from, to := wholePages(offset), end/boltfile.PageBytes*boltfile.PageBytes
	if from >= to || !s.punch(f, from, to-from) {
		return writeZeros(f, offset, bytes)
	}
	return errors.Join(writeZeros(f, offset, from-offset), writeZeros(f, to, end-to))
}

// writeZeros leaves zeros as they are, as writing them into a hole would take blocks.
func writeZeros(f *os.File, offset, bytes int64) error {
	found := make([]byte, bytes)
	if _, err := f.ReadAt(found, offset); err == nil && !slices.ContainsFunc(found, func(b byte) bool { return b != 0 }) {
		return nil
	}
	clear(found)
	_, err := f.WriteAt(found, offset)
	return err
}

// wholePages rounds up.
func wholePages(bytes int64) int64 {
	return (bytes + boltfile.PageBytes - 1) / boltfile.PageBytes * boltfile.PageBytes
}

// allocated returns the bytes that a file takes on the disk. It leaves out what XFS
// sets aside beyond the end of a growing file, and takes back by itself.
func allocated(info fs.FileInfo) int64 { return min(countedBytes(info), wholePages(info.Size())) }

// countedBytes returns the size of the blocks that the file system counts as a file's.
func countedBytes(info fs.FileInfo) int64 { return info.Sys().(*syscall.Stat_t).Blocks * 512 }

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
