package disk

import (
	"bytes"
	"errors"
	"maps"
	"math/bits"
	"slices"
	"sync"
	"sync/atomic"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/strew/strew/internal/base/wait"
	"github.com/strew/strew/internal/server/disk/boltfile"
)

const defaultBulkFileBytes = 256 << 20

// A bulk file has one bucket for each commit, named by its number. Its chunks
// are under the keys of their chunk rows. No later commit touches that bucket,
// so bbolt writes a chunk once and never moves it.
//
// Chunks are read by their place, not through the tree, and only the file being
// filled is ever open in bbolt. So a commit needs one sync, not two: if a power
// cut tears the tree, that costs no chunk that was acknowledged.
var (
	labelBucket = make([]byte, 8) // bucket 0 states the format
	labelKey    = []byte("label")
	// padKey keeps a small bucket off its parent's page, where it would move.
	padKey = []byte{0}
)

// A keyedChunk is a chunk on its way into a bulk file.
type keyedChunk struct{ key, chunk []byte }

// bulkFiles is what the store knows of its bulk files, beside their rows.
type bulkFiles struct {
	lock   wait.Mutex // over active and next
	active *openFile
	next   fileID

	mu        sync.Mutex
	files     map[fileID]*fileStatus
	due       map[fileID]bool // for upkeep to look at
	allocated int64
}

// A file takes its size less its holes. The file system's count of its blocks is
// no guide while it grows: XFS counts some that it sets aside, and ZFS counts late.
type fileStatus struct {
	size, holes int64
	// writers counts the appends whose rows are not yet committed, and one more
	// while the file is the active one. Upkeep leaves such a file alone.
	writers int
}

// An openFile is a bulk file that has writers.
type openFile struct {
	id fileID
	*boltfile.Writer
	commits atomic.Uint64

	syncLock wait.Mutex // over the rest
	synced   uint64
	syncErr  error
}

// appendChunks writes and syncs chunks. The caller calls done when it has
// committed their rows, or given up.
func (s *Store) appendChunks(parcels []keyedChunk) (places []place, done func(), err error) {
	if len(parcels) == 0 {
		return nil, func() {}, nil
	}
	f, commit, places, err := s.writeChunks(parcels)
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

// sync returns when a commit is synced. One sync serves all the commits before
// it, while the next are being written.
func (f *openFile) sync(commit uint64) error {
	f.syncLock.Lock()
	defer f.syncLock.Unlock()
	if f.syncErr == nil && f.synced < commit {
		f.synced = f.commits.Load()
		f.syncErr = f.Sync()
	}
	return f.syncErr
}

func (s *Store) writeChunks(parcels []keyedChunk) (f *openFile, commit uint64, places []place, err error) {
	s.bulk.lock.Lock()
	defer s.bulk.lock.Unlock()
	for fresh := false; ; {
		if err := s.Err(); err != nil {
			return nil, 0, nil, err
		}
		if s.bulk.active == nil {
			if err := s.startFile(); err != nil {
				return nil, 0, nil, err
			}
			fresh = true
		}
		f = s.bulk.active
		commit = f.commits.Load() + 1
		places, err = f.write(commit, parcels)
		if err == nil {
			break
		}
		s.bulk.endActive()
		switch damaged := errors.Is(err, boltfile.ErrDamaged); {
		case !damaged && !errors.Is(err, bolterrors.ErrMaxSizeReached):
			return nil, 0, nil, s.handleWriteError(err)
		case fresh:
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

func (s *Store) startFile() error {
	id := s.bulk.next
	s.bulk.next++
	path := s.bulkPath(id)
	// The sync after each commit is a full one, so it covers the file's growth too.
	options := bolt.Options{NoSync: true, NoGrowSync: true, InitialMmapSize: 1 << bits.Len64(uint64(s.options.BulkFileBytes+2*MaxPutBytes))}
	w, err := boltfile.Open(s.options.Disk, path, options, 0)
	if err != nil {
		// Nothing rests on the file yet, so even a failed sync costs only this call.
		if err = errors.Join(err, remove(path)); boltfile.NoSpace(err) {
			return ErrFull
		}
		return err
	}
	s.bulk.active = &openFile{id: id, Writer: w, syncLock: wait.NewMutex()}
	s.bulk.addWriter(id, 0)
	err = w.Commit(func(boltfile.PathChecker) {}, func(tx *bolt.Tx) error {
		b, err := tx.CreateBucket(labelBucket)
		if err != nil {
			return err
		}
		return b.Put(labelKey, s.identity().encode())
	})
	if err == nil {
		err = boltfile.SyncDir(s.options.Disk, s.dir)
	}
	if err == nil {
		return nil
	}
	if s.bulk.endActive(); errors.Is(err, boltfile.ErrDamaged) {
		return err
	}
	return s.handleWriteError(err)
}

func (f *openFile) write(commit uint64, parcels []keyedChunk) ([]place, error) {
	name := be.AppendUint64(nil, commit)
	if err := f.Commit(func(c boltfile.PathChecker) { c.CheckPath(c.Page(c.Root), name, false) }, func(tx *bolt.Tx) error {
		tx.Cursor().Bucket().FillPercent = 1
		b, err := tx.CreateBucket(name)
		if err != nil {
			return err
		}
		b.FillPercent = 1
		for _, p := range parcels {
			err = errors.Join(err, b.Put(p.key, p.chunk))
		}
		// Only the last parcel is sure not to have been replaced by another.
		if len(parcels[len(parcels)-1].chunk) < boltfile.PageBytes/4 {
			err = errors.Join(err, b.Put(padKey, make([]byte, boltfile.PageBytes/4)))
		}
		return err
	}); err != nil {
		return nil, err
	}

	places := make([]place, len(parcels))
	return places, boltfile.Guard(func() {
		im := f.Image()
		root, _ := im.Bucket(mustFind(im, im.Page(im.Root), name))
		if root.ID == 0 {
			boltfile.Fail("a commit's chunks have no page of their own")
		}
		for i, p := range parcels {
			leaf, at := mustFind(im, root, p.key)
			value, offset := leaf.Value(at)
			places[i] = place{f.id, offset, len(value)}
		}
	})
}

// mustFind returns the element with a key that must be there.
func mustFind(im *boltfile.Image, root boltfile.Page, key []byte) (leaf boltfile.Page, at int) {
	im.Walk(root, key, false, func(p boltfile.Page, i int) bool {
		leaf, at = p, i
		return false
	})
	if leaf.Count == 0 || !bytes.Equal(leaf.Key(at), key) {
		boltfile.Fail("what was just written is not there")
	}
	return leaf, at
}

// listChunks returns the chunks that a bulk file's tree lists, and whether that is all.
func listChunks(id fileID, data []byte) (tenants []placedChunk, whole bool) {
	var im *boltfile.Image
	whole = boltfile.Guard(func() { im = boltfile.Read(data) }) == nil
	err := boltfile.Guard(func() {
		if !whole {
			im = boltfile.ReadLeniently(data)
		}
		seen := map[uint64]bool{}
		top := im.WalkLeniently(im.Page(im.Root), nil, func(leaf boltfile.Page, i int) bool {
			root, _ := im.Bucket(leaf, i)
			if root.ID == 0 || seen[root.ID] {
				return true
			}
			seen[root.ID] = true
			whole = im.WalkLeniently(root, nil, func(leaf boltfile.Page, i int) bool {
				key := bytes.Clone(leaf.Key(i))
				if value, offset := leaf.Value(i); key[0] == chunkRow && len(value) <= MaxChunkBytes {
					tenants = append(tenants, placedChunk{parseKey(key), place{id, offset, len(value)}})
				}
				return true
			}) && whole
			return true
		})
		whole = whole && top
	})
	return tenants, whole && err == nil
}

// endActive stops filling the active file. The caller has the turn.
func (b *bulkFiles) endActive() {
	if b.active != nil {
		b.removeWriter(b.active)
		b.active = nil
	}
}

// close is for when no call is under way.
func (b *bulkFiles) close() error {
	if b.active == nil {
		return nil
	}
	return b.active.Close()
}

func (b *bulkFiles) addWriter(id fileID, size int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.resize(id, size).writers++
}

func (b *bulkFiles) removeWriter(f *openFile) {
	b.mu.Lock()
	defer b.mu.Unlock()
	status := b.files[f.id]
	if status.writers--; status.writers == 0 {
		_ = f.Close() // all that counts is synced
		b.due[f.id] = true
	}
}

// resize needs b.mu.
func (b *bulkFiles) resize(id fileID, size int64) *fileStatus {
	status := b.files[id]
	if status == nil {
		status = new(fileStatus)
		b.files[id] = status
	}
	b.allocated += size - status.size
	status.size = size
	return status
}

// setMeasured takes a known file's size and holes. The size of one that is being
// written may be out of date already, and is left to its writers.
func (b *bulkFiles) setMeasured(id fileID, size, holes int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	status := b.files[id]
	if status == nil {
		return
	}
	if status.writers == 0 {
		b.resize(id, size)
	}
	b.allocated -= holes - status.holes
	status.holes = holes
}

func (b *bulkFiles) dropFile(id fileID) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.allocated += b.resize(id, 0).holes
	delete(b.files, id)
}

func (b *bulkFiles) markDue(ids ...fileID) {
	if len(ids) == 0 {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, id := range ids {
		b.due[id] = true
	}
}

// takeDue returns at most n files that are due, and a few others, so that a
// file that vanishes is noticed long before the scrubber comes to it.
func (b *bulkFiles) takeDue(n int) []fileID {
	const spotChecks = 8
	b.mu.Lock()
	defer b.mu.Unlock()
	ids := slices.Sorted(maps.Keys(b.due))
	ids = ids[:min(n, len(ids))]
	for _, id := range ids {
		delete(b.due, id)
	}
	limit := len(ids) + spotChecks
	for id := range b.files {
		if ids = append(ids, id); len(ids) == limit {
			break
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

func (b *bulkFiles) inUse(id fileID) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.files[id] != nil && b.files[id].writers > 0
}

func (b *bulkFiles) totals() (files int, allocated int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.files), b.allocated
}
