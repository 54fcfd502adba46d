package disk

import (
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

// batchBytes bounds what one commit takes from the queue, beyond its first change.
const batchBytes = 4 << 20

// A batch is the changes that share one commit of the main file.
type batch struct {
	*table.Tx
	node cluster.NodeName
	now  instant
	// newest is the map as the changes so far leave it.
	newest *cluster.Map
	// What upkeep must hear of, if the batch is committed.
	filesToReview    []fileID // bulk files that lost a chunk
	deletedSubshares bool     // subshares left the main file

	uploads []uploadChange // for the index, likewise
}

// reader is what a view and a batch have in common.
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

type change struct {
	apply func(*batch) error
	bytes int
	// bookkeeping marks a change that only keeps the node's books, and promises nothing.
	bookkeeping bool
	err         error
	done        chan struct{}
}

// A committer is the group commit: whoever gets the lock commits all that
// queued up during the commit before. A lone caller waits for nobody.
type committer struct {
	lock  wait.Mutex // over everything but reading the main file
	mu    sync.Mutex
	queue []*change
	// promised is the progress at the last commit that had more than memos.
	promised atomic.Uint64

	trimmer  trimmer
	unpinner unpinner
	uploads  uploadIndex // which each commit keeps current
}

// Promised returns the progress at the last commit that changed more than memos
// and the scrubber's place, or zero if there has been none since Open. A copy of
// the directory with less progress has lost something that others may count on.
func (s *Store) Promised() uint64 { return s.commits.promised.Load() }

// update runs apply once, in a batch, and returns when that is synced. An apply
// that returns an error has changed nothing that it does not want kept.
func (s *Store) update(bytes int, apply func(*batch) error) error {
	return s.submit(&change{apply: apply, bytes: bytes})
}

func (s *Store) submit(c *change) error {
	if s.main == nil {
		return ErrReadOnly
	}
	c.done = make(chan struct{})
	q := &s.commits
	q.mu.Lock()
	q.queue = append(q.queue, c)
	q.mu.Unlock()
	for q.lock.LockUnless(c.done) {
		select {
		case <-c.done: // the commit before had it
			q.lock.Unlock()
			return c.err
		default:
		}
		q.yieldToWriters()
		s.commitNext()
		q.lock.Unlock()
	}
	return c.err
}

// yieldToWriters lets the goroutines that are ready to run add their changes first, as
// those of one bundle are. It does not wait for any other.
func (q *committer) yieldToWriters() {
	const maxRounds = 4
	for round, queued := 0, 0; round < maxRounds; round++ {
		q.mu.Lock()
		before := queued
		queued = len(q.queue)
		q.mu.Unlock()
		if queued == before {
			return
		}
		runtime.Gosched()
	}
}

// commitNext commits as much of the queue as there is room for.
func (s *Store) commitNext() {
	room := s.room()
	s.commit(s.commits.take(rowsThatFit(room, math.MaxInt32)))
	// Commits take blocks and free only pages, so on a full disk that cannot wait for upkeep.
	if room < 2*s.cappedByQuota(headroomBytes) && s.Err() == nil {
		err := s.trimMain()
		if err == nil && s.pinnedTight() {
			err = s.unpinMain()
		}
		_ = s.handleWriteError(err) // a store that fails says so itself
	}
}

func (q *committer) take(most int) []*change {
	q.mu.Lock()
	defer q.mu.Unlock()
	n, bytes := 0, 0
	for ; n < min(len(q.queue), most) && bytes < batchBytes; n++ {
		bytes += q.queue[n].bytes + boltfile.PageBytes
	}
	taken := q.queue[:n]
	q.queue = append([]*change(nil), q.queue[n:]...)
	return taken
}

func (s *Store) commit(changes []*change) {
	b := &batch{node: s.options.Node, now: s.now(), newest: s.Map()}
	before, err := s.Progress(), s.Err()
	if err == nil {
		err = s.handleWriteError(s.main.Update(func(tx *table.Tx) {
			b.Tx = tx
			for _, c := range changes {
				c.err = c.apply(b)
			}
		}))
	}
	if err == nil {
		if after := s.Progress(); after != before && slices.ContainsFunc(changes, func(c *change) bool { return !c.bookkeeping }) {
			s.commits.promised.Store(after)
			s.commits.unpinner.pinned += int64(b.Len()) * copiedBytesPerRow
		}
		s.current.Store(b.newest)
		s.bulk.markDue(b.filesToReview...)
		s.commits.uploads.apply(b.uploads)
		if b.deletedSubshares {
			s.upkeep.wipeDue.Store(true)
		}
		err = s.Err() // a reader may have found the file damaged meanwhile
	}
	for _, c := range changes {
		if err != nil {
			c.err = err
		}
		close(c.done)
	}
}

// handleWriteError takes the error of writing to the disk. Only a lack of space leaves
// it known what is there; anything else fails the store.
func (s *Store) handleWriteError(err error) error {
	switch {
	case err == nil:
		return nil
	case boltfile.NoSpace(err):
		return ErrFull
	}
	return s.fail(err)
}

// betweenCommits runs one of the main table's own methods between two commits.
func (s *Store) betweenCommits(run func() error) error {
	s.commits.lock.Lock()
	defer s.commits.lock.Unlock()
	if err := s.Err(); err != nil {
		return err
	}
	return s.handleWriteError(run())
}

// updateAlone is update with a batch for the one change.
func (s *Store) updateAlone(apply func(*batch) error) error {
	s.commits.lock.Lock()
	defer s.commits.lock.Unlock()
	c := &change{apply: apply, done: make(chan struct{})}
	s.commit([]*change{c})
	return c.err
}
