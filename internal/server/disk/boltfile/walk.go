package boltfile

import "bytes"

// maxDepth is far beyond any real tree, and ends a walk round a cycle.
const maxDepth = 40

// A Visitor is shown element i of a leaf, and returns false to end the walk.
type Visitor func(leaf Page, i int) bool

// child returns the page under element i of a branch. In a whole file, its first key
// is that element's key.
func (im *Image) child(branch Page, i, depth int) Page {
	p := im.Page(branch.Child(i))
	if depth >= maxDepth || p.Count == 0 || !bytes.Equal(p.Key(0), branch.Key(i)) {
		Fail("page %d points to the wrong page", branch.ID)
	}
	return p
}

// Walk visits a tree in order, from the last element at or below key, or from
// the last one below it if strictly is set. A nil key starts at the beginning.
func (im *Image) Walk(root Page, key []byte, strictly bool, visit Visitor) {
	im.walk(root, key, strictly, 0, visit)
}

func (im *Image) walk(p Page, key []byte, strictly bool, depth int, visit Visitor) bool {
	i := 0
	if key != nil {
		i = p.search(key, strictly)
	}
	for ; i < p.Count; i++ {
		var more bool
		if p.Leaf {
			more = visit(p, i)
		} else {
			more = im.walk(im.child(p, i, depth), key, strictly, depth+1, visit)
		}
		if !more {
			return false
		}
		key = nil // later subtrees are walked from their beginning
	}
	return true
}
