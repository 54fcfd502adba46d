package table

import (
	"bytes"
	"iter"

	"github.com/strew/strew/internal/server/disk/boltfile"
)

// The file has one bucket, whose first row is the table's own.
var (
	bucketName = []byte("rows")
	firstKey   = []byte{0}
)

// A View is the table as one commit left it. Its methods report damage through
// [boltfile.Fail].
type View struct {
	image *boltfile.Image
	root  boltfile.Page
	total uint64 // the XOR of all rows' checksums
	// onDamage, if set, is told of damage that a walk passes over.
	onDamage func()
}

// ViewOf returns the table in a commit of a file.
func ViewOf(im *boltfile.Image) *View {
	top := im.Page(im.Root)
	if !top.Leaf || top.Count != 1 || !bytes.Equal(top.Key(0), bucketName) {
		boltfile.Fail("its bucket is missing")
	}
	root, total := im.Bucket(top, 0)
	return &View{image: im, root: root, total: total}
}

func rowAt(leaf boltfile.Page, i int) Row {
	value, offset := leaf.Value(i)
	if leaf.IsBucket(i) {
		boltfile.Fail("a row is marked as a bucket")
	}
	r := decode(leaf.Key(i), value)
	r.BodyOffset = offset + int64(len(value)-len(r.Body))
	return r
}

// Get returns the row with this key. Its absence is proved by the row before it.
func (v *View) Get(key []byte) (r Row, found bool) {
	if v.onDamage != nil {
		v.image.WalkLeniently(v.root, key, func(leaf boltfile.Page, i int) bool {
			r = rowAt(leaf, i)
			return bytes.Compare(r.Key, key) < 0
		})
		if bytes.Equal(r.Key, key) {
			return r, true
		}
	}
	return v.get(key)
}

func (v *View) get(key []byte) (Row, bool) {
	var (
		floor Row
		next  []byte
	)
	v.image.Walk(v.root, key, false, func(leaf boltfile.Page, i int) bool {
		if floor.Key != nil {
			next = leaf.Key(i)
			return false
		}
		floor = rowAt(leaf, i)
		return !bytes.Equal(floor.Key, key)
	})
	if bytes.Equal(floor.Key, key) {
		return floor, true
	}
	if floor.Key == nil || bytes.Compare(floor.Key, key) > 0 || next != nil && bytes.Compare(next, key) <= 0 {
		boltfile.Fail("a search went astray")
	}
	floor.mustPrecede(next)
	return Row{}, false
}

// Rows yields, in order, the rows whose keys have the prefix and are not below from.
func (v *View) Rows(prefix, from []byte) iter.Seq[Row] {
	for _, lowest := range [][]byte{prefix, firstKey} {
		if bytes.Compare(from, lowest) < 0 {
			from = lowest
		}
	}
	return func(yield func(Row) bool) {
		walk := v.walk
		if v.onDamage != nil {
			walk = v.walkLeniently
		}
		walk(from, false, func(r Row) bool {
			return bytes.Compare(r.Key, from) < 0 || bytes.HasPrefix(r.Key, prefix) && yield(r)
		})
	}
}

// walk yields an unbroken chain of rows, from the last one at or (if strictly) below key.
func (v *View) walk(key []byte, strictly bool, yield func(Row) bool) {
	var last Row
	ended := false
	v.image.Walk(v.root, key, strictly, func(leaf boltfile.Page, i int) bool {
		r := rowAt(leaf, i)
		if last.Key != nil {
			last.mustPrecede(r.Key)
		} else if c := bytes.Compare(r.Key, key); c > 0 || c == 0 && strictly {
			boltfile.Fail("a search went astray")
		}
		last, ended = r, !yield(r)
		return !ended
	})
	if last.Key == nil {
		boltfile.Fail("it has no rows")
	}
	if !ended {
		last.mustPrecede(nil)
	}
}

// walkLeniently is walk over whatever rows are whole. It collects them in batches, so
// that a failure of the caller's is not taken for one to pass over.
func (v *View) walkLeniently(key []byte, _ bool, yield func(Row) bool) {
	const batchRows = 256
	var last Row
	for {
		var batch []Row
		newest := last.Key
		v.image.WalkLeniently(v.root, key, func(leaf boltfile.Page, i int) bool {
			if r := rowAt(leaf, i); bytes.Compare(r.Key, newest) > 0 {
				batch, newest = append(batch, r), r.Key
			}
			return len(batch) < batchRows
		})
		for _, r := range batch {
			if last.Key == nil && bytes.Compare(r.Key, key) > 0 || last.Key != nil && last.link != linkTo(r.Key) {
				v.onDamage()
			}
			if last = r; !yield(r) {
				return
			}
		}
		if len(batch) < batchRows {
			if last.Key == nil || last.link != linkTo(nil) {
				v.onDamage()
			}
			return
		}
		key = last.Key
	}
}

// Try runs read. In remains it returns the damage that ended read, so that the
// caller can go on; in a table, damage ends the caller too.
func (v *View) Try(read func()) error {
	if v.onDamage == nil {
		read()
		return nil
	}
	err := boltfile.Guard(read)
	if err != nil {
		v.onDamage()
	}
	return err
}
