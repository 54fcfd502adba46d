package disk

import (
	"bytes"
	"errors"

	bolt "go.etcd.io/bbolt"

	"github.com/strew/strew/internal/server/disk/boltfile"
)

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
	// padKey holds the zeros that pad a small bucket to minOwnPageBytes.
	padKey = []byte{0}
)

// minOwnPageBytes is the size of a value that gives its bucket a page of its own.
// bbolt keeps a bucket of up to a quarter page inside its parent's page, where it
// would move with later commits.
const minOwnPageBytes = boltfile.PageBytes / 4

// writeLabel makes a new file's first commit.
func (f *openFile) writeLabel(id identity) error {
	return f.Commit(func(boltfile.PathChecker) {}, func(tx *bolt.Tx) error {
		b, err := tx.CreateBucket(labelBucket)
		if err != nil {
			return err
		}
		return b.Put(labelKey, id.encode())
	})
}

// write commits chunks in a new bucket, without a sync, and returns their places.
func (f *openFile) write(commit uint64, chunks []keyedChunk) ([]place, error) {
	name := be.AppendUint64(nil, commit)
	check := func(c boltfile.PathChecker) { c.CheckPath(c.Page(c.Root), name, false) }
	fill := func(tx *bolt.Tx) error { return fillBucket(tx, name, chunks) }
	if err := f.Commit(check, fill); err != nil {
		return nil, err
	}
	return f.findPlaces(name, chunks)
}

func fillBucket(tx *bolt.Tx, name []byte, chunks []keyedChunk) error {
	// Nothing is inserted between these keys later, so pages may be filled completely.
	tx.Cursor().Bucket().FillPercent = 1
	b, err := tx.CreateBucket(name)
	if err != nil {
		return err
	}
	b.FillPercent = 1
	for _, c := range chunks {
		err = errors.Join(err, b.Put(c.key, c.chunk))
	}
	// Spans may overlap, so only the last chunk is sure not to have been replaced.
	if len(chunks[len(chunks)-1].chunk) < minOwnPageBytes {
		err = errors.Join(err, b.Put(padKey, make([]byte, minOwnPageBytes)))
	}
	return err
}

// findPlaces returns where bbolt has put the chunks of the bucket with this name.
func (f *openFile) findPlaces(name []byte, chunks []keyedChunk) ([]place, error) {
	places := make([]place, len(chunks))
	err := boltfile.Guard(func() {
		im := f.Image()
		root, _ := im.Bucket(mustFind(im, im.Page(im.Root), name))
		if root.ID == 0 {
			boltfile.Fail("a commit's chunks have no page of their own")
		}
		for i, c := range chunks {
			leaf, at := mustFind(im, root, c.key)
			value, offset := leaf.Value(at)
			places[i] = place{f.id, offset, len(value)}
		}
	})
	return places, err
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

// listChunks returns the chunks that a bulk file's tree lists, and whether it could
// read the whole tree.
func listChunks(id fileID, data []byte) (chunks []placedChunk, whole bool) {
	var im *boltfile.Image
	whole = boltfile.Guard(func() { im = boltfile.Read(data) }) == nil

	var visitChunk boltfile.Visitor = func(leaf boltfile.Page, i int) bool {
		key := bytes.Clone(leaf.Key(i))
		value, offset := leaf.Value(i)
		if key[0] == chunkRow && len(value) <= MaxChunkBytes {
			chunks = append(chunks, placedChunk{parseKey(key), place{id, offset, len(value)}})
		}
		return true
	}
	seen := map[uint64]bool{}
	var visitBucket boltfile.Visitor = func(leaf boltfile.Page, i int) bool {
		root, _ := im.Bucket(leaf, i)
		if root.ID == 0 || seen[root.ID] {
			return true
		}
		seen[root.ID] = true
		bucketWhole := im.WalkLeniently(root, nil, visitChunk)
		whole = whole && bucketWhole
		return true
	}
	err := boltfile.Guard(func() {
		if !whole {
			im = boltfile.ReadLeniently(data)
		}
		topWhole := im.WalkLeniently(im.Page(im.Root), nil, visitBucket)
		whole = whole && topWhole
	})
	return chunks, whole && err == nil
}
