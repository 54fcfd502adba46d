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
	// onDamage is set in the view of a Lenient table, and called for damage that is skipped.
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
	startsBelow := floor.Key != nil && bytes.Compare(floor.Key, key) <= 0
	endsAbove := next == nil || bytes.Compare(next, key) > 0
	if !startsBelow || !endsAbove {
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
			if bytes.Compare(r.Key, from) < 0 {
				return true // a walk starts at the row before, to prove that none is missing
			}
			return bytes.HasPrefix(r.Key, prefix) && yield(r)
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
		last = r
		ended = !yield(r)
		return !ended
	})
	if last.Key == nil {
		boltfile.Fail("it has no rows")
	}
	if !ended {
		last.mustPrecede(nil)
	}
}

// walkLeniently is walk over whatever rows are whole. It collects some rows before it
// yields them, so that damage which yield reports is not skipped like its own.
func (v *View) walkLeniently(key []byte, _ bool, yield func(Row) bool) {
	const rowsAtATime = 256
	var last Row
	for {
		var rows []Row
		highest := last.Key
		v.image.WalkLeniently(v.root, key, func(leaf boltfile.Page, i int) bool {
			if r := rowAt(leaf, i); bytes.Compare(r.Key, highest) > 0 {
				rows = append(rows, r)
				highest = r.Key
			}
			return len(rows) < rowsAtATime
		})
		for _, r := range rows {
			startsLate := last.Key == nil && bytes.Compare(r.Key, key) > 0
			brokenLink := last.Key != nil && last.link != linkTo(r.Key)
			if startsLate || brokenLink {
				v.onDamage()
			}
			last = r
			if !yield(r) {
				return
			}
		}
		if len(rows) < rowsAtATime {
			if last.Key == nil || last.link != linkTo(nil) {
				v.onDamage()
			}
			return
		}
		key = last.Key
	}
}

// Try runs read. In the view of a [Lenient] table it returns the damage that ended
// read, so that the caller can go on. In any other, damage ends the caller too.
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

// Bytes returns how much of the file the table has ever used, and how much of that is free now.
func (v *View) Bytes() (size, free int64) {
	return int64(v.image.Pages) * boltfile.PageBytes, int64(v.image.FreePages()) * boltfile.PageBytes
}

// After returns the lowest key above key.
func After(key []byte) []byte { return append(key[:len(key):len(key)], 0) }
