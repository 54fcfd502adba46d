package powercut

import (
	"errors"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
)

// ErrStopped is the error of every call that a stopped process makes.
var ErrStopped = errors.New("the process has ended")

// A Cache is what lies between one data directory's processes and their disk.
// It is safe for concurrent use.
type Cache struct {
	dir string

	mu      sync.Mutex
	held    *directory // nil outside Hold, as images take time
	buffer  []byte     // outlasts held
	trap    *Trap
	stopped bool
	opened  []boltFile
	// err is the Cache's own first failure, which Cut reports. The store would take it for its disk's.
	err error
}

// New returns the cache of a directory, which need not exist yet. While writes are
// held, it keeps a folder beside that.
func New(dir string) *Cache { return &Cache{dir: dir} }

// Hold has the disk keep nothing for certain that is not synced, from now until Cut.
// What was written before counts as flushed, which a kernel is free to do.
func (c *Cache) Hold() (err error) {
	const bufferBytes = 16 * pageBytes
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.buffer == nil {
		c.buffer = make([]byte, bufferBytes)
	}
	if c.held == nil {
		c.held, err = holdDirectory(c.dir, c.buffer)
	}
	return err
}

// SetTrap replaces the trap, which lasts until it is sprung or the power is cut. nil removes it.
func (c *Cache) SetTrap(t *Trap) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.trap = t
}

// Stop notes that the process has ended, although its goroutines may still run.
// What they do to the directory's entries from now on is undone.
func (c *Cache) Stop() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.stop()
}

func (c *Cache) stop() {
	c.observe()
	c.stopped = true
}

// Restart lets the next process begin, once nothing of the last one runs.
func (c *Cache) Restart() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.stopped && c.held != nil {
		c.note(c.held.arrange(c.held.present))
	}
	c.stopped = false
}

// Cut loses a random part of what has not been synced since Hold, and ends the hold.
// Nothing of the last process may still run.
func (c *Cache) Cut(rng *rand.Rand) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.stop()
	if c.held != nil {
		c.note(c.held.cut(rng))
		c.note(os.RemoveAll(c.held.links))
	}
	c.held, c.trap = nil, nil
	return c.err
}

func (c *Cache) note(err error) {
	if c.err == nil {
		c.err = err
	}
}

func (c *Cache) observe() {
	if c.held != nil && !c.stopped {
		c.note(c.held.observe())
	}
}

// step returns ErrStopped if the process has ended, or ends at this step.
// The caller holds c.mu.
func (c *Cache) step(s Step) error {
	if t := c.trap; !c.stopped && t != nil && t.springs(s) {
		c.trap = nil
		c.stop()
		t.Sprung(s)
	}
	if c.stopped {
		return ErrStopped
	}
	return nil
}

// forgetClosed drops the files that bbolt has closed.
func (c *Cache) forgetClosed() {
	c.opened = slices.DeleteFunc(c.opened, func(f boltFile) bool {
		_, err := f.file.Stat()
		return err != nil
	})
}
