package table

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"os"
	"sync"
	"sync/atomic"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/strew/strew/internal/server/disk/boltfile"
)

const (
	minMappedBytes = 64 << 20
	growthBytes    = 1 << 20 // each growth of the file costs a sync
	// normalFill is how full a split leaves a page: between what suits names
	// that arrive in order and what suits random ones.
	normalFill = 0.7
	// mergingFill has bbolt merge a page that lost a row once it is half empty.
	mergingFill = 1.0
	// baseBytes is the length of the first row's head, which holds Table.base.
	baseBytes = 8
)

// ErrClosed is the error of a table that could not be opened again.
var ErrClosed = errors.New("the table is closed")

// Options says how a table reaches its disk.
type Options struct {
	Disk boltfile.Disk
	// MakeRoom is called when a commit finds the disk full, and reports whether
	// it is worth trying again. It may be nil.
	MakeRoom func() bool
}

// A Table is one open file.
type Table struct {
	options Options
	file    *boltfile.Writer
	mapped  int    // the size of the mapping, which the file cannot outgrow
	base    uint64 // commits in the files that this one replaced
	audit   audit

	progress atomic.Uint64
	// readers is shared by all readers. Taking it exclusively waits for them, so that
	// no page is unmapped or wiped while they use it. It is taken before mu.
	readers sync.RWMutex

	mu      sync.Mutex // guards the rest
	current *snapshot
	changed map[string]struct{} // keys changed since the Copy last looked; nil without one
}

// A snapshot is a view whose pages bbolt does not reuse while it has users. The table
// is one of them for as long as the snapshot is its current one.
type snapshot struct {
	*View
	users atomic.Int32
	unpin func()
}

func (s *snapshot) release() {
	if s.users.Add(-1) == 0 {
		s.unpin()
	}
}

// Create makes an empty table, in place of any file at path.
func Create(path string, o Options) (*Table, error) {
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	t := &Table{options: o, mapped: minMappedBytes}
	if err := t.openFile(path); err != nil {
		return nil, err
	}
	err := t.file.Commit(func(boltfile.PathChecker) {}, func(tx *bolt.Tx) error {
		b, err := tx.CreateBucket(bucketName)
		if err != nil {
			return err
		}
		value := encode(make([]byte, baseBytes), nil)
		total := stamp(firstKey, value, linkTo(nil))
		return errors.Join(b.SetSequence(total), b.Put(firstKey, value))
	})
	if err == nil {
		err = t.publish()
	}
	if err != nil {
		return nil, errors.Join(err, t.Close())
	}
	return t, nil
}

// Open opens a table, and makes sure that what it shows is on disk. It reads a
// few pages only; its error may be [boltfile.ErrDamaged].
func Open(path string, o Options) (*Table, error) {
	data, err := boltfile.Map(path)
	if err != nil {
		return nil, err
	}
	t := &Table{options: o, mapped: minMappedBytes}
	for t.mapped < 2*len(data) {
		t.mapped *= 2
	}
	err = boltfile.Guard(func() {
		first, _ := ViewOf(boltfile.Read(data)).Get(firstKey)
		if len(first.Head) != baseBytes {
			boltfile.Fail("its first row is wrong")
		}
		t.base = binary.BigEndian.Uint64(first.Head)
	})
	if err = errors.Join(err, data.Close()); err != nil {
		return nil, err
	}
	if err = t.openFile(path); err != nil {
		return nil, err
	}
	err = t.file.ResyncMetas()
	if err == nil {
		err = t.publish()
	}
	if err != nil {
		return nil, errors.Join(err, t.Close())
	}
	return t, nil
}

func (t *Table) openFile(path string) (err error) {
	t.file, err = boltfile.Open(t.options.Disk, path, bolt.Options{InitialMmapSize: t.mapped}, growthBytes)
	return err
}

// publish shows the last commit to readers.
func (t *Table) publish() error {
	next := new(snapshot)
	err := boltfile.Guard(func() { next.View = ViewOf(t.file.Image()) })
	if err != nil {
		return err
	}
	if next.unpin, err = t.file.Pin(); err != nil {
		return err
	}
	next.users.Store(1)
	t.setCurrent(next)
	t.progress.Store(t.base + next.image.Commit)
	return nil
}

func (t *Table) setCurrent(next *snapshot) {
	t.mu.Lock()
	old := t.current
	t.current = next
	t.mu.Unlock()
	if old != nil {
		old.release()
	}
}

// Read calls read with a view of the last synced commit, and returns the damage that
// ended it, if any. read must not block, nor call Read.
func (t *Table) Read(read func(*View)) error {
	t.readers.RLock()
	defer t.readers.RUnlock()
	t.mu.Lock()
	s := t.current
	if s == nil {
		t.mu.Unlock()
		return ErrClosed
	}
	s.users.Add(1)
	t.mu.Unlock()
	defer s.release()
	return boltfile.Guard(func() { read(s.View) })
}

// Progress grows with every commit, and with every compaction.
func (t *Table) Progress() uint64 { return t.progress.Load() }

// Update commits what change does, unless that is nothing. After an error for
// which [boltfile.NoSpace] holds the table is as before; after any other it
// must be closed.
func (t *Table) Update(change func(*Tx)) error {
	var (
		writes []write
		total  uint64
		fill   = normalFill
	)
	err := t.Read(func(v *View) {
		tx := &Tx{Before: v, changes: map[string][]byte{}}
		change(tx)
		writes = tx.linkedWrites()
		total = v.total
		if tx.MergePages {
			fill = mergingFill
		}
	})
	if err != nil || len(writes) == 0 {
		return err
	}
	for _, w := range writes {
		total ^= w.delta
	}
	if err := t.apply(writes, total, fill); err != nil {
		return err
	}
	t.audit.follow(writes)
	t.noteChanged(writes)
	return nil
}

// apply commits writes and shows them to readers. It tries again after enlarging the
// mapping, or after making room on a full disk.
func (t *Table) apply(writes []write, total uint64, fill float64) error {
	for {
		err := t.commit(writes, total, fill)
		switch {
		case err == nil:
			return t.publish()
		case errors.Is(err, bolterrors.ErrMaxSizeReached):
			if err := t.remap(); err != nil {
				return err
			}
		case boltfile.NoSpace(err) && t.options.MakeRoom != nil:
			if madeRoom := t.options.MakeRoom(); !madeRoom {
				return err
			}
		default:
			return err
		}
	}
}

func (t *Table) commit(writes []write, total uint64, fill float64) error {
	return t.file.Commit(func(c boltfile.PathChecker) {
		c.CheckPath(c.Page(c.Root), bucketName, false)
		root := ViewOf(c.Image).root
		for _, w := range writes {
			c.CheckPath(root, w.key, w.value == nil)
		}
	}, func(tx *bolt.Tx) (err error) {
		b := tx.Bucket(bucketName)
		b.FillPercent = fill
		for _, w := range writes {
			if w.value == nil {
				err = b.Delete(w.key)
			} else {
				err = b.Put(w.key, w.value)
			}
			if err != nil {
				return err
			}
		}
		return b.SetSequence(total)
	})
}

// remap opens the file again with twice the room.
func (t *Table) remap() error {
	t.readers.Lock()
	defer t.readers.Unlock()
	if err := t.closeFile(); err != nil {
		return err
	}
	t.mapped *= 2
	if err := t.openFile(t.file.Path()); err != nil {
		return err
	}
	return t.publish()
}

// Check establishes that the file is still in its place, with its last commit.
func (t *Table) Check() error { return t.file.Check() }

// Rename moves the file within its directory, durably.
func (t *Table) Rename(path string) error { return t.file.Rename(path) }

// Close waits for readers, and closes the file.
func (t *Table) Close() error {
	t.readers.Lock()
	defer t.readers.Unlock()
	return t.closeFile()
}

func (t *Table) closeFile() error {
	t.setCurrent(nil)
	return t.file.Close()
}
