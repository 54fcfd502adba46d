package boltfile

import "bytes"

// WalkLeniently is Walk for a file that may be damaged. It skips each page and element
// on which it or visit fails, and reports whether it skipped nothing. The elements may
// be out of order.
func (im *Image) WalkLeniently(root Page, key []byte, visit Visitor) (whole bool) {
	w := lenientWalker{im: im, visit: visit, seen: map[uint64]bool{root.ID: true}}
	w.walk(root, key, 0)
	return !w.skipped
}

type lenientWalker struct {
	im      *Image
	visit   Visitor
	seen    map[uint64]bool // branches
	skipped bool
	ended   bool
}

func (w *lenientWalker) try(read func()) {
	if err := Guard(read); err != nil {
		w.skipped = true
	}
}

func (w *lenientWalker) walk(p Page, key []byte, depth int) {
	for i := w.search(p, key); i < p.Count && !w.ended; i++ {
		w.try(func() {
			if p.Leaf {
				w.ended = !w.visit(p, i)
				return
			}
			child := w.im.Page(p.Child(i))
			if depth >= maxDepth || w.seen[child.ID] || child.Count == 0 || !belongsUnder(p, i, child) {
				Fail("page %d points to the wrong page", p.ID)
			}
			if !child.Leaf {
				w.seen[child.ID] = true
			}
			w.walk(child, key, depth+1)
		})
		key = nil // later subtrees are walked from their beginning
	}
}

// search returns the last element that is at or below key and above the one before it,
// or else the first. It is linear, as one wrong key would mislead a binary search.
func (w *lenientWalker) search(p Page, key []byte) (found int) {
	if key == nil {
		return 0
	}
	for i := p.Count - 1; i > 0 && found == 0; i-- {
		w.try(func() {
			if bytes.Compare(p.Key(i), key) <= 0 && bytes.Compare(p.Key(i-1), p.Key(i)) < 0 {
				found = i
			}
		})
	}
	return found
}

// belongsUnder reports whether child belongs under element i, allowing for a wrong key
// in either page.
func belongsUnder(branch Page, i int, child Page) bool {
	if bytes.Equal(child.Key(0), branch.Key(i)) {
		return true
	}
	key := child.Key(child.Count - 1)
	after := i == 0 || bytes.Compare(branch.Key(i-1), key) < 0
	before := i == branch.Count-1 || bytes.Compare(key, branch.Key(i+1)) < 0
	return after && before
}
