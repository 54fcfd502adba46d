package disk

import (
	"errors"
	"math/bits"
	"sync"
	"sync/atomic"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/server/disk/boltfile"
)

const defaultBulkFileBytes = 256 << 20

// A keyedChunk is a chunk on its way into a bulk file, with the key of its chunk row.
type keyedChunk struct{ key, chunk []byte }

// bulkFiles is what the store keeps in memory about its bulk files.
type bulkFiles struct {
	lock   wait.Mutex // guards active and next, and is held while appending
	active *openFile  // the file that takes new chunks, or nil
	next   fileID

	mu        sync.Mutex // guards the rest
	files     map[fileID]*fileStatus
	due       map[fileID]bool // the files that upkeep should review
	allocated int64           // the files' sizes less their holes
}

// An openFile is a bulk file that has writers.
type openFile struct {
	id fileID
	*boltfile.Writer
	commits atomic.Uint64 // the number of the last commit that was written

	syncLock wait.Mutex // guards the rest, and is held while syncing
	synced   uint64     // the last commit that a sync has covered, unless syncErr is set
	syncErr  error      // final, as a failed sync cannot be tried again
}

// appendChunks writes chunks to the active bulk file, and syncs it. Upkeep leaves
// that file alone until the caller has committed their rows, or given up, and calls done.
func (s *Store) appendChunks(chunks []keyedChunk) (places []place, done func(), err error) {
	if len(chunks) == 0 {
		return nil, func() {}, nil
	}
	f, commit, places, err := s.writeChunks(chunks)
	if err != nil {
		return nil, nil, err
	}
	if err := f.sync(commit); err != nil {
		s.bulk.removeWriter(f)
		return nil, nil, s.fail(err)
	}
	s.bulk.trimEnd(f)
	return places, func() { s.bulk.removeWriter(f) }, nil
}

// sync returns when a commit is synced. One sync covers all the commits written
// before it, and later ones can be written meanwhile.
func (f *openFile) sync(commit uint64) error {
	f.syncLock.Lock()
	defer f.syncLock.Unlock()
	if f.syncErr == nil && f.synced < commit {
		f.synced = f.commits.Load()
		f.syncErr = f.Sync()
	}
	return f.syncErr
}

// writeChunks writes chunks to the active file without syncing, and counts the caller
// among its writers. If that file is damaged or cannot grow, it tries one new file.
func (s *Store) writeChunks(chunks []keyedChunk) (f *openFile, commit uint64, places []place, err error) {
	s.bulk.lock.Lock()
	defer s.bulk.lock.Unlock()
	startedFile := false
	for {
		if err := s.Err(); err != nil {
			return nil, 0, nil, err
		}
		if s.bulk.active == nil {
			if err := s.startFile(); err != nil {
				return nil, 0, nil, err
			}
			startedFile = true
		}
		f = s.bulk.active
		commit = f.commits.Load() + 1
		places, err = f.write(commit, chunks)
		if err == nil {
			break
		}
		s.bulk.endActive()
		damaged := errors.Is(err, boltfile.ErrDamaged)
		cannotGrow := errors.Is(err, bolterrors.ErrMaxSizeReached)
		switch {
		case !damaged && !cannotGrow:
			return nil, 0, nil, s.handleWriteError(err)
		case startedFile:
			return nil, 0, nil, err
		case damaged:
			s.options.Log.Warn("a bulk file is damaged, and takes no more chunks", "file", s.bulkPath(f.id), "error", err)
		}
	}
	f.commits.Store(commit)
	size := int64(f.Image().Pages) * boltfile.PageBytes
	s.bulk.addWriter(f.id, size)
	if size >= s.options.BulkFileBytes {
		s.bulk.endActive()
	}
	return f, commit, places, nil
}

// startFile creates the next bulk file, and makes it the active one. The caller
// holds s.bulk.lock.
func (s *Store) startFile() error {
	id := s.bulk.next
	s.bulk.next++
	path := s.bulkPath(id)
	// The sync after each commit is a full one, so it covers the file's growth too.
	options := bolt.Options{NoSync: true, NoGrowSync: true, InitialMmapSize: s.bulkMappingBytes()}
	w, err := boltfile.Open(s.options.Disk, path, options, 0)
	if err != nil {
		// Nothing depends on the file yet, so even a failed sync costs only this call.
		err = errors.Join(err, remove(path))
		if boltfile.NoSpace(err) {
			return ErrFull
		}
		return err
	}
	s.bulk.active = &openFile{id: id, Writer: w, syncLock: wait.NewMutex()}
	s.bulk.addWriter(id, 0)
	err = s.bulk.active.writeLabel(s.identity())
	if err == nil {
		err = boltfile.SyncDir(s.options.Disk, s.dir)
	}
	if err == nil {
		return nil
	}
	s.bulk.endActive()
	if errors.Is(err, boltfile.ErrDamaged) {
		return err
	}
	return s.handleWriteError(err)
}

// bulkMappingBytes returns the size of a bulk file's mapping, which is a power of two
// and which the file cannot outgrow. A file that is almost full must still take the
// largest put, and twice its size is a generous allowance for its keys and pages.
func (s *Store) bulkMappingBytes() int {
	return 1 << bits.Len64(uint64(s.options.BulkFileBytes+2*MaxPutBytes))
}

// endActive stops filling the active file, if there is one. The caller holds b.lock.
func (b *bulkFiles) endActive() {
	if b.active != nil {
		b.removeWriter(b.active)
		b.active = nil
	}
}

// endIfActive stops filling this file, if it is the active one.
func (b *bulkFiles) endIfActive(id fileID) {
	b.lock.Lock()
	defer b.lock.Unlock()
	if b.active != nil && b.active.id == id {
		b.endActive()
	}
}

// close closes the active file. No call may be under way.
func (b *bulkFiles) close() error {
	if b.active == nil {
		return nil
	}
	return b.active.Close()
}

func (s *Store) bulkPath(id fileID) string { return s.path(id.name()) }

// trimEnd gives back what XFS has set aside beyond the end of a growing bulk file,
// which is as much again as the file has. While another write is under way, it
// leaves the job to that one.
func (b *bulkFiles) trimEnd(f *openFile) {
	if !b.lock.TryLock() {
		return
	}
	defer b.lock.Unlock()
	// Other file systems count a few blocks more too, for the file's own index.
	const metadataBytes = 64 << 10
	if info, err := f.File().Stat(); err == nil && countedBytes(info) > info.Size()+metadataBytes {
		_ = f.File().Truncate(info.Size()) // XFS otherwise takes the blocks back within minutes
	}
}
