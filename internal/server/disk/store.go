package disk

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/disk/boltfile"
	"github.com/strew/strew/internal/server/disk/table"
)

// The errors that callers act on.
var (
	ErrEpoch     = errors.New("the request's epoch is not that of this node's map")
	ErrForgotten = errors.New("this node's copy of the record is damaged, and must be restored from other replicas")
	ErrFull      = errors.New("this node's disk is full; delete objects, free space or add a node")
	ErrClosed    = errors.New("the store is closed")
	ErrReadOnly  = errors.New("the store is open for reading only")

	ErrRetired    = errors.New("the data directory is an older copy of itself, so its records must be checked against the other nodes'")
	ErrSuperseded = errors.New("the node has run on another data directory since it last had this one")
)

// Options says which node a store belongs to, and what it runs on.
type Options struct {
	Cluster cluster.ID
	Node    cluster.NodeName
	Disk    Disk             // nil is [RealDisk]
	Now     func() time.Time // nil is time.Now
	Log     *slog.Logger     // nil discards
	Quota   int64            // bytes; 0 leaves the limit to the file system
	// BulkFileBytes is the size at which a bulk file is closed; 0 is 256 MiB.
	BulkFileBytes int64
}

// A Store is an open data directory. It is safe for concurrent use.
type Store struct {
	dir     string
	options Options
	dirFile *os.File // the directory itself, which carries the flock
	id      cluster.StoreID
	lineage Lineage
	format  formatMark
	current atomic.Pointer[cluster.Map] // the last map that was synced

	// Exactly one of these is set: main by Open, readOnly by OpenReadOnly.
	main     *table.Table
	readOnly *table.Lenient

	commits       committer
	bulk          bulkFiles
	space         space
	releasedReads releasedReads
	upkeep        upkeep
	scrubber      scrubber

	// These count the damage found since the store was opened.
	damagedChunks    atomic.Int64
	damagedRegisters atomic.Int64

	calls  sync.WaitGroup // the calls under way, for which Close waits
	mu     sync.Mutex     // guards closed and err
	closed bool
	err    error         // why the store failed
	failed chan struct{} // closed when err is set
}

// ID returns the store's ID, which changes whenever it may have lost a promise.
func (s *Store) ID() cluster.StoreID { return s.id }

// Progress returns a number that grows with every synced commit. It falls only
// with a new ID, or where the directory is put back from an older copy.
func (s *Store) Progress() uint64 {
	if s.main == nil {
		return 0
	}
	return s.main.Progress()
}

// Failed is closed when the store cannot go on. Every call then fails, until
// the store is closed and opened again.
func (s *Store) Failed() <-chan struct{} { return s.failed }

// Err returns why the store failed, or nil.
func (s *Store) Err() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.err
}

// Close waits for the calls under way, and releases the directory.
func (s *Store) Close() error {
	s.mu.Lock()
	wasClosed := s.closed
	s.closed = true
	s.mu.Unlock()
	if wasClosed {
		return nil
	}
	s.calls.Wait()

	errs := []error{s.bulk.close()}
	if s.upkeep.copy != nil {
		errs = append(errs, s.upkeep.copy.Abandon())
	}
	if s.main != nil {
		errs = append(errs, s.main.Close())
	}
	if s.readOnly != nil {
		errs = append(errs, s.readOnly.Close())
	}
	errs = append(errs, s.dirFile.Close())
	return errors.Join(errs...)
}

// beginCall admits a call, unless the store has failed or is closed. The caller
// must end it with s.calls.Done.
func (s *Store) beginCall() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.err != nil:
		return s.err
	case s.closed:
		return ErrClosed
	}
	s.calls.Add(1)
	return nil
}

// stop makes err the error of all later calls. It reports false, and changes
// nothing, if the store has failed already.
func (s *Store) stop(err error) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err != nil {
		return false
	}
	s.err = err
	close(s.failed)
	return true
}

// fail stops the store for an error of its disk or its main file, and returns
// the error that all calls get from now on.
func (s *Store) fail(cause error) error {
	damaged := errors.Is(cause, boltfile.ErrDamaged)
	err := fmt.Errorf("the store in %s stopped: %w", s.dir, cause)
	if damaged {
		err = fmt.Errorf("the store in %s stopped: %s: %w", s.dir, mainName, cause)
	}
	if s.stop(err) {
		s.options.Log.Error("the store stopped", "dir", s.dir, "error", cause)
	}
	if damaged {
		// The rename tells the next Open, which reads too little to find the damage itself.
		if err := s.retireMain(damagedName); err != nil {
			s.options.Log.Error("the damaged main file could not be set aside", "dir", s.dir, "error", err)
		}
	}
	return s.Err()
}

// read calls fn with a view of the last synced commit. Damage fails a store that
// is open for writing; in a read-only one it fails only this call.
func (s *Store) read(fn func(*table.View)) error {
	if s.readOnly != nil {
		return errkind.Damaged.Wrap(s.readOnly.Read(fn))
	}
	if err := s.main.Read(fn); err != nil {
		return s.fail(err)
	}
	return nil
}
