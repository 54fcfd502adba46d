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

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/disk"
)

const (
	freeBytes   = 8 << 30  // what a disk that is not full says it has left
	commitBytes = 32 << 10 // the least room in which a commit succeeds
)

var errDead = errors.New("the process has ended")

// A simDisk is one node's, and outlasts its processes.
type simDisk struct {
	dir      string
	syncTime time.Duration
	random   *lockedRand

	full, failing atomic.Int32 // the faults in force
	capacity      atomic.Int64 // while it is full

	mu       sync.Mutex
	unsynced map[string]bool // by the path it was opened at: whether a file's commits skip their sync
	held     *held           // nil unless a power cut is coming
}

// FillDisk leaves no room on a node's disk, until free is called, but for what
// the node itself gives up. As where files are copied on write, every commit takes some.
func (c *Cluster) FillDisk(name cluster.NodeName) (free func()) {
	d := c.disk(name)
	d.capacity.Store(d.used())
	return raise(&d.full)
}

func (d *simDisk) used() (bytes int64) {
	entries, _ := os.ReadDir(d.dir) // one that is missing takes no room
	for _, e := range entries {
		if info, err := e.Info(); err == nil {
			bytes += info.Sys().(*syscall.Stat_t).Blocks * 512
		}
	}
	return bytes
}

func (d *simDisk) room() int64 {
	if d.full.Load() == 0 {
		return freeBytes
	}
	return max(0, d.capacity.Load()-d.used())
}

// FailSyncs fails every sync of a node's disk, until restore is called. A commit
// that fails so may or may not have happened.
func (c *Cluster) FailSyncs(name cluster.NodeName) (restore func()) {
	return raise(&c.disk(name).failing)
}

func (c *Cluster) disk(name cluster.NodeName) *simDisk {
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

// A diskView is a disk as one process sees it, and is a disk.Disk.
type diskView struct {
	*simDisk
	life context.Context
}

func (m diskView) Open(path string, options *bolt.Options) (*bolt.DB, error) {
	if m.life.Err() != nil {
		return nil, errDead
	}
	if _, err := os.Stat(path); err != nil && m.room() < commitBytes {
		return nil, disk.ErrNoSpace
	}
	m.mu.Lock()
	if m.unsynced == nil {
		m.unsynced = map[string]bool{}
	}
	m.unsynced[path] = options.NoSync
	m.mu.Unlock()
	quick := *options
	quick.NoSync, quick.NoGrowSync = true, true
	return disk.RealDisk{}.Open(path, &quick)
}

func (m diskView) Commit(tx *bolt.Tx) error {
	path := tx.DB().Path()
	m.mu.Lock()
	syncs := !m.unsynced[path]
	m.mu.Unlock()
	if m.room() < commitBytes {
		return disk.ErrNoSpace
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

func (m diskView) write(tx *bolt.Tx, syncs bool) error {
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
func (m diskView) wait(path string, failure float64) error {
	if m.syncTime > 0 && wait.Sleep(m.life, m.random.upTo(m.syncTime)) != nil || m.life.Err() != nil {
		return errDead
	}
	if m.failing.Load() > 0 && m.random.float() < failure {
		return &fs.PathError{Op: "sync", Path: path, Err: syscall.EIO}
	}
	return nil
}

func (m diskView) Sync(f *os.File) error {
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

func (m diskView) Free(string) (int64, error) { return m.room(), nil }

func (m diskView) Allocate(f *os.File, bytes int64) error {
	if m.room() < bytes {
		return disk.ErrNoSpace
	}
	return disk.RealDisk{}.Allocate(f, bytes)
}
