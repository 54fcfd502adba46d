package disk

import (
	"context"
	"math"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/disk/boltfile"
	"github.com/strew/strew/internal/server/disk/table"
)

const (
	// batchBytes ends a batch: it takes no further change once it has this much.
	batchBytes = 4 << 20
	// rowsPerCommit bounds the rows that background work changes at a time, and so
	// the wait of a client whose change shares the commit.
	rowsPerCommit = 512
	// A disk is nearly full when its room is less than this many times the headroom.
	// That is shortly before it refuses new data.
	nearlyFullHeadrooms = 2
)

// A batch is the changes that share one commit of the main file.
type batch struct {
	*table.Tx
	node cluster.NodeName
	now  instant
	// newest is the map as the changes so far leave it.
	newest *cluster.Map

	// These update the store's state in memory, if the batch is committed.
	filesToReview    []fileID // bulk files that lost a chunk, or whose row upkeep changed
	deletedSubshares bool     // the main file's free pages must then be zeroed
	uploads          []uploadChange
}

// A reader is a view or a batch.
type reader interface {
	Get(key []byte) (table.Row, bool)
}

func (b *batch) checkEpoch(epoch cluster.Epoch) error { return checkEpoch(b.newest, epoch) }

func checkEpoch(m *cluster.Map, epoch cluster.Epoch) error {
	if m == nil || m.Epoch != epoch {
		return ErrEpoch
	}
	return nil
}

// A change is one caller's part of a batch.
type change struct {
	apply func(*batch) error
	bytes int // about how much it writes
	// bookkeeping marks a change that no other node counts on. See [Store.Promised].
	bookkeeping bool

	err  error
	done chan struct{} // closed when err is final
}

// A committer is the state of the group commit. Whoever gets the lock commits the
// changes that queued up during the commit before, so a lone caller waits for nobody.
type committer struct {
	// lock is the commit lock. Every use of the main file but reading needs it.
	lock     wait.Mutex
	trimmer  trimmer
	unpinner unpinner

	mu    sync.Mutex // guards queue
	queue []*change

	promised atomic.Uint64 // see Store.Promised
	uploads  uploadIndex   // each commit keeps it current
}

// Promised returns the progress at the last commit that changed more than the
// scrubber's cursor and the notes of SetLocalNote, or zero if there has been none since
// Open. A copy of the directory with less progress has lost something that other
// nodes may count on.
func (s *Store) Promised() uint64 { return s.commits.promised.Load() }

// update runs apply once, in a batch, and returns when that is synced. There is no
// rollback for one change: what apply writes is committed even if it returns an error.
func (s *Store) update(bytes int, apply func(*batch) error) error {
	return s.submit(&change{apply: apply, bytes: bytes})
}

// submit queues a change, and returns when this caller or another has committed it.
func (s *Store) submit(c *change) error {
	if s.main == nil {
		return ErrReadOnly
	}
	c.done = make(chan struct{})
	q := &s.commits
	q.mu.Lock()
	q.queue = append(q.queue, c)
	q.mu.Unlock()
	// A batch may end before it reaches c, so this caller may have to commit several.
	for {
		if locked := q.lock.LockUnless(c.done); !locked {
			return c.err
		}
		select {
		case <-c.done: // the previous holder of the lock committed it
			q.lock.Unlock()
			return c.err
		default:
		}
		q.yieldToWriters()
		s.commitNext()
		q.lock.Unlock()
	}
}

// yieldToWriters lets goroutines that are ready to run queue their changes first, so
// that the requests of one bundle share a commit. It returns once the queue stops
// growing, and waits for no goroutine that is blocked.
func (q *committer) yieldToWriters() {
	const maxYields = 4 // so that a steady stream of writers cannot put the commit off
	before := 0
	for range maxYields {
		q.mu.Lock()
		queued := len(q.queue)
		q.mu.Unlock()
		if queued == before {
			return
		}
		before = queued
		runtime.Gosched()
	}
}

// commitNext commits as much of the queue as there is room for. The caller holds
// the commit lock.
func (s *Store) commitNext() {
	room := s.room()
	changes := s.commits.take(rowsThatFit(room, math.MaxInt32))
	s.commit(changes)

	// A commit takes new blocks from the file system, and frees pages only within the
	// main file. On a nearly full disk, giving those back cannot wait for upkeep.
	nearlyFull := room < nearlyFullHeadrooms*s.cappedByQuota(headroomBytes)
	if nearlyFull && s.Err() == nil {
		err := s.trimMain()
		if err == nil && s.pinnedTight() {
			err = s.unpinMain()
		}
		_ = s.handleWriteError(err) // if it fails the store, later calls report that
	}
}

// take removes the next batch's changes from the queue.
func (q *committer) take(maxChanges int) []*change {
	q.mu.Lock()
	defer q.mu.Unlock()
	n, bytes := 0, 0
	for n < min(len(q.queue), maxChanges) && bytes < batchBytes {
		bytes += q.queue[n].bytes + boltfile.PageBytes // for the page that it copies
		n++
	}
	taken := q.queue[:n]
	q.queue = append([]*change(nil), q.queue[n:]...)
	return taken
}

// commit commits the changes as one batch, and wakes their callers. If the batch
// fails, its error replaces each change's own. The caller holds the commit lock.
func (s *Store) commit(changes []*change) {
	err := s.commitBatch(changes)
	for _, c := range changes {
		if err != nil {
			c.err = err
		}
		close(c.done)
	}
}

func (s *Store) commitBatch(changes []*change) error {
	b := &batch{node: s.options.Node, now: s.now(), newest: s.Map()}
	before := s.Progress()
	if err := s.Err(); err != nil {
		return err
	}
	err := s.main.Update(func(tx *table.Tx) {
		b.Tx = tx
		for _, c := range changes {
			c.err = c.apply(b)
		}
	})
	if err != nil {
		return s.handleWriteError(err)
	}

	// The batch is synced. Bring the state in memory up to date.
	after := s.Progress()
	promises := slices.ContainsFunc(changes, func(c *change) bool { return !c.bookkeeping })
	if after != before && promises {
		s.commits.promised.Store(after)
		s.commits.unpinner.pinned += int64(b.Len()) * copiedBytesPerRow
	}
	s.current.Store(b.newest)
	s.bulk.markDue(b.filesToReview...)
	s.commits.uploads.apply(b.uploads)
	if b.deletedSubshares {
		s.upkeep.wipeDue.Store(true)
	}
	return s.Err() // a reader may have found the file damaged meanwhile
}

// handleWriteError turns a lack of space into ErrFull. Any other error of a write
// leaves the disk's contents unknown, so it fails the store.
func (s *Store) handleWriteError(err error) error {
	switch {
	case err == nil:
		return nil
	case boltfile.NoSpace(err):
		return ErrFull
	}
	return s.fail(err)
}

// betweenCommits calls run under the commit lock, so that it may use the main
// table's methods, and treats its error as that of a write.
func (s *Store) betweenCommits(run func() error) error {
	s.commits.lock.Lock()
	defer s.commits.lock.Unlock()
	if err := s.Err(); err != nil {
		return err
	}
	return s.handleWriteError(run())
}

// updateAlone is like update, but the change shares its batch with no other.
func (s *Store) updateAlone(apply func(*batch) error) error {
	s.commits.lock.Lock()
	defer s.commits.lock.Unlock()
	c := &change{apply: apply, done: make(chan struct{})}
	s.commit([]*change{c})
	return c.err
}

// AwaitCommits returns when the commits under way have ended, or the context has.
// It writes nothing, so it shows a disk that hangs without waking one that sleeps.
func (s *Store) AwaitCommits(ctx context.Context) {
	if s.commits.lock.LockUnless(ctx.Done()) {
		s.commits.lock.Unlock()
	}
}
