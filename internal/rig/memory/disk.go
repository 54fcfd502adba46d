package memory

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/strew/strew/internal/cluster"
	"github.com/strew/strew/internal/peers"
	"github.com/strew/strew/internal/store"
)

// freeBytes is what a disk that is not full says it has left.
const freeBytes = 8 << 30

var errDead = errors.New("the process has ended")

// A disk is one node's, and outlasts its processes.
type disk struct {
	dir      string
	syncTime time.Duration
	dice     *dice

	full, failing atomic.Int32 // the faults in force

	mu       sync.Mutex
	unsynced map[string]bool // by the path it was opened at: whether a file's commits skip their sync
	held     *held           // nil unless a power cut is coming
}

// FillDisk leaves no room on a node's disk, until free is called. Files keep
// the blocks that they have, so only a write that needs more of them fails.
func (c *Cluster) FillDisk(name cluster.NodeName) (free func()) { return raise(&c.disk(name).full) }

// FailSyncs fails every sync of a node's disk, until mend is called. A commit
// that fails so may or may not have happened.
func (c *Cluster) FailSyncs(name cluster.NodeName) (mend func()) { return raise(&c.disk(name).failing) }

func (c *Cluster) disk(name cluster.NodeName) *disk {
	m, err := c.member(name)
	if err != nil {
		panic(err)
	}
	return m.disk
}

func raise(count *atomic.Int32) (lower func()) {
	count.Add(1)
	return sync.OnceFunc(func() { count.Add(-1) })
}

// A mount is a disk as one process sees it, and is a store.Disk.
type mount struct {
	*disk
	life context.Context
}

func (m mount) Open(path string, options *bolt.Options) (*bolt.DB, error) {
	if m.life.Err() != nil {
		return nil, errDead
	}
	if _, err := os.Stat(path); err != nil && m.full.Load() > 0 {
		return nil, store.ErrNoSpace
	}
	m.mu.Lock()
	if m.unsynced == nil {
		m.unsynced = map[string]bool{}
	}
	m.unsynced[path] = options.NoSync
	m.mu.Unlock()
	quick := *options
	quick.NoSync, quick.NoGrowSync = true, true
	return store.RealDisk{}.Open(path, &quick)
}

func (m mount) Commit(tx *bolt.Tx) error {
	path := tx.DB().Path()
	m.mu.Lock()
	syncs := !m.unsynced[path]
	m.mu.Unlock()
	if m.full.Load() > 0 && !hasRoom(path, tx.Size()) {
		return store.ErrNoSpace
	}
	// bbolt syncs a commit's pages, writes the meta page, and syncs again.
	if syncs {
		if err := m.wait(path, 0.5); err != nil {
			return err
		}
	}
	if err := m.write(tx, syncs); err != nil || !syncs {
		return err
	}
	return m.wait(path, 1)
}

// hasRoom reports whether a file has some blocks to spare beyond its pages in use.
func hasRoom(path string, used int64) bool {
	info, err := os.Stat(path)
	return err != nil || info.Sys().(*syscall.Stat_t).Blocks*512 >= used+16<<10
}

func (m mount) write(tx *bolt.Tx, syncs bool) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.life.Err() != nil {
		return errDead
	}
	if m.held != nil && !syncs {
		if err := m.held.beforeWrite(tx.DB().Path()); err != nil {
			return err
		}
	}
	return tx.Commit()
}

// wait takes the time of a sync, which on a failing disk fails with the given probability.
func (m mount) wait(path string, failure float64) error {
	if m.syncTime > 0 && peers.Sleep(m.life, m.dice.upTo(m.syncTime)) != nil || m.life.Err() != nil {
		return errDead
	}
	if m.failing.Load() > 0 && m.dice.roll() < failure {
		return &fs.PathError{Op: "sync", Path: path, Err: syscall.EIO}
	}
	return nil
}

func (m mount) Sync(f *os.File) error {
	if err := m.wait(f.Name(), 1); err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.held == nil {
		return nil
	}
	return m.held.synced(f)
}

func (m mount) Free(string) (int64, error) {
	if m.full.Load() > 0 {
		return 0, nil
	}
	return freeBytes, nil
}

// Allocate leaves holes, as blocks here would be memory.
func (m mount) Allocate(f *os.File, bytes int64) error {
	info, err := f.Stat()
	switch {
	case err != nil || info.Size() >= bytes:
		return err
	case m.full.Load() > 0:
		return store.ErrNoSpace
	}
	return f.Truncate(bytes)
}
