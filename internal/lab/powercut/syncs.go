package powercut

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	bolt "go.etcd.io/bbolt"

	"github.com/strew/strew/internal/server/disk"
	"github.com/strew/strew/internal/server/disk/boltfile"
)

// A Wait takes the time of one sync, and may fail it.
type Wait func(Step) error

// A boltFile is a file that bbolt has open, and does not really sync.
type boltFile struct {
	db    *bolt.DB
	file  *os.File // bbolt's own descriptor, which follows a rename
	info  fs.FileInfo
	syncs bool   // the store asked for commits that sync
	metas []byte // room for the meta pages, for one commit at a time
}

// Open is that of a [disk.Disk].
func (c *Cache) Open(path string, options *bolt.Options) (*bolt.DB, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.stopped {
		return nil, ErrStopped
	}
	c.observe() // so that a removal comes before the creation of a file with the same name
	f := boltFile{syncs: !options.NoSync, metas: make([]byte, boltfile.MetaPages*pageBytes)}
	quick := *options
	quick.NoSync, quick.NoGrowSync = true, true
	quick.OpenFile = func(name string, flag int, mode os.FileMode) (_ *os.File, err error) {
		if f.file, err = os.OpenFile(name, flag, mode); err == nil {
			f.info, err = f.file.Stat()
		}
		return f.file, err
	}
	var err error
	if f.db, err = (disk.RealDisk{}).Open(path, &quick); err != nil {
		return nil, err
	}
	if err := c.step(Open); err != nil {
		return nil, errors.Join(err, f.db.Close())
	}
	if f.info.Size() == 0 {
		c.beginFileSync(f.info, nil)() // bbolt syncs a new file's first pages, whatever its options
	}
	c.forgetClosed()
	c.opened = append(c.opened, f)
	return f.db, nil
}

// Commit is that of a [disk.Disk]. bbolt writes a commit's pages, syncs, writes the meta
// page, and syncs again. Here it writes both at once, so the first sync leaves the meta
// pages out, and they are put back if the commit ends there.
func (c *Cache) Commit(tx *bolt.Tx, wait Wait) error {
	f, formerMetas, err := c.write(tx)
	if err != nil || !f.syncs {
		return err
	}
	err = c.sync(wait, func() (Step, func()) { return DataSync, c.beginFileSync(f.info, formerMetas) })
	if err != nil {
		_, undoErr := f.file.WriteAt(formerMetas, 0)
		return errors.Join(err, undoErr)
	}
	return c.sync(wait, func() (Step, func()) { return MetaSync, c.beginFileSync(f.info, nil) })
}

// write commits without a sync. If the commit is to sync, it returns the meta pages as they were.
func (c *Cache) write(tx *bolt.Tx) (f boltFile, formerMetas []byte, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.stopped {
		return f, nil, ErrStopped
	}
	f = c.opened[slices.IndexFunc(c.opened, func(f boltFile) bool { return f.db == tx.DB() })]
	if !f.syncs {
		if err := tx.Commit(); err != nil {
			return f, nil, err
		}
		return f, nil, c.step(Append)
	}
	n, _ := f.file.ReadAt(f.metas, 0) // it is short only for a damaged file
	return f, f.metas[:n], tx.Commit()
}

// Sync is that of a [disk.Disk].
func (c *Cache) Sync(f *os.File, wait Wait) error {
	info, err := f.Stat()
	if err != nil {
		return err
	}
	return c.sync(wait, func() (Step, func()) {
		if info.IsDir() {
			return c.beginDirSync(f.Name())
		}
		return FileSync, c.beginFileSync(info, nil)
	})
}

// sync runs one sync, which covers only what was written before it began.
// Both begin and the function that it returns are called with c.mu held.
func (c *Cache) sync(wait Wait, begin func() (step Step, finish func())) error {
	c.mu.Lock()
	step, finish := begin()
	c.mu.Unlock()
	if err := wait(step); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.step(step); err != nil {
		return err
	}
	finish()
	return nil
}

// beginFileSync takes a file's image, in which start replaces the first pages.
func (c *Cache) beginFileSync(info fs.FileInfo, start []byte) (finish func()) {
	if c.held == nil {
		return func() {}
	}
	if c.held.find(info) == nil {
		c.observe()
	}
	f := c.held.find(info)
	if f == nil {
		return func() {} // it has no name, and never will
	}
	im, err := c.held.read(f)
	c.note(err)
	im = im.withStart(start, f.synced)
	f.begun++
	number := f.begun
	return func() {
		if number > f.finished {
			f.finished, f.synced = number, im
		}
	}
}

func (c *Cache) beginDirSync(path string) (step Step, finish func()) {
	d := c.held
	switch {
	case d == nil:
		return DirSync, func() {}
	case !sameFile(path, d.path):
		roots := sameFile(path, filepath.Dir(d.path)) && exists(d.path)
		return DirSync, func() { d.rooted = d.rooted || roots }
	}
	c.observe()
	step = DirSync
	if d.hasUnsyncedRename() {
		step = RenameSync
	}
	changes := len(d.changes)
	return step, func() { d.synced = max(d.synced, changes) }
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}
