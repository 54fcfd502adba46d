package boltfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"sync"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
)

// A Disk opens, commits and syncs files.
type Disk interface {
	// Open is bolt.Open. It may change the options' syncing, and must not sleep.
	Open(path string, options *bolt.Options) (*bolt.DB, error)
	// Commit is tx.Commit. It need not close a transaction that it fails. An
	// error for which [NoSpace] holds says that the commit did not happen; after
	// any other, it is unknown whether it did.
	Commit(tx *bolt.Tx) error
	// Sync is f.Sync, for a file or a directory.
	Sync(f *os.File) error
}

// NoSpace reports whether err is that of creating or writing a file on a full
// disk. It is false for a sync, which can never be tried again.
func NoSpace(err error) bool {
	var op *fs.PathError
	return errors.As(err, &op) && op.Op != "sync" && (errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT))
}

// SyncDir makes a directory's entries durable.
func SyncDir(disk Disk, dir string) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(disk.Sync(f), f.Close())
}

// A Writer is a file that bbolt has open. It serves one goroutine at a time,
// except for Sync.
type Writer struct {
	disk Disk
	path string
	db   *bolt.DB
	// file is a descriptor apart from bbolt's, so that bbolt cannot use up an
	// error that Sync must report.
	file  *os.File
	info  fs.FileInfo
	data  Mapping
	image *Image

	// bbolt can panic with its locks held. It is then never called again, and
	// its mapping and descriptor are lost to the process.
	mu       sync.Mutex
	panicked bool
}

// Open opens a file that [Read] has accepted, or makes a missing one. The file
// cannot grow beyond options.InitialMmapSize, a power of two: Commit then
// fails with bbolt's ErrMaxSizeReached, where a remap would wait for every pin.
// It grows by growthBytes at a time, unless the options say NoGrowSync.
func Open(disk Disk, path string, options bolt.Options, growthBytes int) (w *Writer, err error) {
	// bbolt remaps when the file reaches the end of the mapping, not when it passes it.
	options.PageSize, options.MaxSize = PageBytes, options.InitialMmapSize-1
	options.Timeout, options.NoStatistics = time.Millisecond, true
	w = &Writer{disk: disk, path: path}
	defer func() {
		if err != nil {
			_ = w.Close() // the first error says more
		}
	}()
	err = guardBolt(func() (err error) {
		w.db, err = disk.Open(path, &options)
		return err
	})
	if err != nil {
		return w, err
	}
	w.db.AllocSize = growthBytes
	if w.file, err = os.OpenFile(path, os.O_RDWR, 0); err != nil {
		return w, err
	}
	if w.info, err = w.file.Stat(); err != nil {
		return w, err
	}
	if w.data, err = mapFile(w.file, int64(options.InitialMmapSize)); err != nil {
		return w, err
	}
	return w, Guard(func() { w.image = Read(w.data) })
}

// guardBolt turns any panic of bbolt's into damage. Its text may quote keys, and is dropped.
func guardBolt(call func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if recover() != nil {
			err = damaged("bbolt met a page that makes no sense")
		}
	}()
	return call()
}

// Image returns the last commit. Its pages may be reused by the commit after
// the next, unless it is pinned.
func (w *Writer) Image() *Image { return w.image }

// File returns the file, for what bbolt does not do. The caller does not close it.
func (w *Writer) File() *os.File { return w.file }

// Sync syncs the file.
func (w *Writer) Sync() error { return w.disk.Sync(w.file) }

// Pin keeps the pages of the last commit as they are until unpin is called,
// which must happen before Close.
func (w *Writer) Pin() (unpin func(), err error) {
	tx, err := w.begin(false)
	if err != nil {
		return nil, err
	}
	return func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		if !w.panicked {
			_ = tx.Rollback() // it fails only on a closed transaction
		}
	}, nil
}

func (w *Writer) begin(writable bool) (tx *bolt.Tx, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.panicked {
		return nil, damaged("its meta pages are gone")
	}
	err = guardBolt(func() (err error) {
		tx, err = w.db.Begin(writable)
		return err
	})
	w.panicked = errors.Is(err, ErrDamaged)
	return tx, err
}

// Check establishes that the file is still in its place, and still ends in the last commit.
func (w *Writer) Check() error {
	info, err := os.Stat(w.path)
	switch {
	case errors.Is(err, fs.ErrNotExist), err == nil && !os.SameFile(info, w.info):
		return damaged("it was removed or replaced")
	case err != nil:
		return err
	case uint64(info.Size()) < w.image.Pages*PageBytes:
		return damaged("it was cut short")
	}
	return Guard(func() {
		last := w.image.Meta
		slot := last.Commit % MetaPages
		m, ok := readMeta(w.data, slot)
		other, otherOK := readMeta(w.data, 1-slot)
		if !ok || m != last || (otherOK && other.Commit > last.Commit) {
			Fail("a meta page has changed")
		}
		w.image.readFreelist()
	})
}

// Commit runs one transaction, in which fill makes the changes. Before that it calls
// check, which must check every path that fill will take.
func (w *Writer) Commit(check func(PathChecker), fill func(*bolt.Tx) error) error {
	if err := w.Check(); err != nil {
		return err
	}
	if err := Guard(func() { check(PathChecker{w.image, map[uint64]bool{}}) }); err != nil {
		return err
	}
	tx, err := w.begin(true)
	if err != nil {
		return err
	}
	defer guardBolt(tx.Rollback) //nolint:errcheck // it is closed already, or its error is on the way
	err = guardBolt(func() error {
		if err := fill(tx); err != nil {
			return damaged("bbolt refused a key: %v", err)
		}
		return w.disk.Commit(tx)
	})
	if err != nil {
		return err
	}
	return Guard(func() {
		next := w.image.Commit + 1
		m, ok := readMeta(w.data, next%MetaPages)
		if !ok || m.Commit != next {
			Fail("a commit left no meta page")
		}
		w.image = imageAt(w.data, m)
	})
}

// ResyncMetas writes the meta pages again and syncs them. A process that died or
// saw a sync fail may have left them in the page cache only, and a plain sync
// would not notice the second case.
func (w *Writer) ResyncMetas() error {
	metas := make([]byte, MetaPages*PageBytes)
	if _, err := w.file.ReadAt(metas, 0); err != nil {
		return err
	}
	if _, err := w.file.WriteAt(metas, 0); err != nil {
		return err
	}
	return w.Sync()
}

// Rename moves the file within its directory, durably.
func (w *Writer) Rename(path string) error {
	if err := os.Rename(w.path, path); err != nil {
		return err
	}
	w.path = path
	return SyncDir(w.disk, filepath.Dir(path))
}

// Path returns where the file is.
func (w *Writer) Path() string { return w.path }

// Close closes the file. Nothing may use its images afterwards.
func (w *Writer) Close() (err error) {
	if w.db != nil && !w.panicked {
		err = w.db.Close()
	}
	if w.file != nil {
		err = errors.Join(err, w.data.Close(), w.file.Close())
	}
	w.db, w.file, w.data = nil, nil, nil
	return err
}

// CheckFree establishes that bbolt, which keeps its freelist in memory, agrees
// that these pages are free.
func (w *Writer) CheckFree(pages []uint64) error {
	tx, err := w.begin(true)
	if err != nil {
		return err
	}
	defer guardBolt(tx.Rollback) //nolint:errcheck // nothing was changed
	return guardBolt(func() error {
		for _, id := range pages {
			if info, err := tx.Page(int(id)); err != nil || info == nil || info.Type != "free" {
				return damaged("the freelist names page %d, which is in use", id)
			}
		}
		return nil
	})
}
