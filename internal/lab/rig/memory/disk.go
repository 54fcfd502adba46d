package memory

import (
	"context"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/lab/powercut"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/disk"
)

const (
	freeBytes   = 8 << 30  // what a disk that is not full says it has left
	commitBytes = 32 << 10 // the least room in which a commit succeeds
)

// A simDisk is one node's, and outlasts its processes.
type simDisk struct {
	dir      string
	syncTime time.Duration
	random   *lockedRand

	full, failing atomic.Int32 // the faults in force
	capacity      atomic.Int64 // while it is full

	cache *powercut.Cache
	user  atomic.Pointer[process] // the last that was started on it

	held      atomic.Bool   // from HoldWrites to CutPower
	committed atomic.Uint64 // see Cluster.Committed
}

// attach returns the disk for a new process. Nothing of the last one may still run.
func (d *simDisk) attach(p *process) disk.Disk {
	d.user.Store(p)
	d.cache.Restart()
	return diskView{d, p.life}
}

// FillDisk leaves no room on a node's disk, until free is called, but for what
// the node itself gives up. As where files are copied on write, every commit takes some.
func (c *Cluster) FillDisk(name cluster.NodeName) (free func()) {
	leave, free := c.ShareDisk(name)
	leave(0)
	return free
}

// ShareDisk puts other files on a node's disk, until free is called. With each call
// of leave, they take all of the room but so many bytes. They never shrink.
func (c *Cluster) ShareDisk(name cluster.NodeName) (leave func(bytes int64), free func()) {
	d := c.disk(name)
	leave = func(bytes int64) { d.capacity.Store(d.used() + min(bytes, d.room())) }
	leave(freeBytes)
	return leave, raise(&d.full)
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

// alive fails once the process has ended.
func (m diskView) alive() error {
	if m.life.Err() == nil {
		return nil
	}
	m.cache.Stop()
	return powercut.ErrStopped
}

func (m diskView) Open(path string, options *bolt.Options) (*bolt.DB, error) {
	if err := m.alive(); err != nil {
		return nil, err
	}
	if _, err := os.Stat(path); err != nil && m.room() < commitBytes {
		return nil, disk.ErrNoSpace
	}
	return m.cache.Open(path, options)
}

func (m diskView) Commit(tx *bolt.Tx) error {
	if err := m.alive(); err != nil {
		return err
	}
	if m.room() < commitBytes {
		return disk.ErrNoSpace
	}
	path := tx.DB().Path()
	if !m.held.Load() || isUnfinished(path) {
		return m.cache.Commit(tx, m.wait(path))
	}
	progress := powercut.Progress(tx)
	err := m.cache.Commit(tx, m.wait(path))
	if err == nil && progress != 0 {
		m.committed.Store(progress)
	}
	return err
}

// isUnfinished reports whether a file that was opened at this path may not have become the main file yet.
func isUnfinished(path string) bool {
	if filepath.Base(path) != "main.new" {
		return false
	}
	_, err := os.Stat(path)
	return err == nil
}

func (m diskView) Sync(f *os.File) error { return m.cache.Sync(f, m.wait(f.Name())) }

// wait takes the time of a file's sync. A failing disk lets the first sync of every
// other commit pass, so that the second gets to fail too.
func (m diskView) wait(path string) powercut.Wait {
	return func(step powercut.Step) error {
		if m.syncTime > 0 {
			_ = wait.Sleep(m.life, m.random.upTo(m.syncTime)) // alive reports its error
		}
		if err := m.alive(); err != nil {
			return err
		}
		if m.failing.Load() == 0 || step == powercut.DataSync && m.random.float() < 0.5 {
			return nil
		}
		return &fs.PathError{Op: "sync", Path: path, Err: syscall.EIO}
	}
}

func (m diskView) Free(string) (int64, error) { return m.room(), nil }

func (m diskView) Allocate(f *os.File, bytes int64) error {
	if m.room() < bytes {
		return disk.ErrNoSpace
	}
	return disk.RealDisk{}.Allocate(f, bytes)
}
