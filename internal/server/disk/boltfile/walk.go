package boltfile

import "bytes"

// maxDepth is far beyond any real tree, and ends a walk round a cycle.
const maxDepth = 40

// A Visitor is shown element i of a leaf, and returns false to end the walk.
type Visitor func(leaf Page, i int) bool

// child descends. In a whole file, a branch's key is its child's first.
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
	for ; i < p.Count; i, key = i+1, nil {
		if p.Leaf && !visit(p, i) || !p.Leaf && !im.walk(im.child(p, i, depth), key, strictly, depth+1, visit) {
			return false
		}
	}
	return true
}

// WalkLeniently is Walk for a file that may be damaged. It passes over each page and
// element on which it or visit fails, and reports whether there was none. The
// elements may be out of order.
func (im *Image) WalkLeniently(root Page, key []byte, visit Visitor) (whole bool) {
	g := lenientWalker{im: im, visit: visit, seen: map[uint64]bool{root.ID: true}}
	g.walk(root, key, 0)
	return !g.skipped
}

type lenientWalker struct {
	im      *Image
	visit   Visitor
	seen    map[uint64]bool // branches
	skipped bool
	ended   bool
}

func (g *lenientWalker) try(read func()) {
	if Guard(read) != nil {
		g.skipped = true
	}
}

func (g *lenientWalker) walk(p Page, key []byte, depth int) {
	// A wrong key misleads a binary search, but costs a linear one only itself.
	i := 0
	for j := p.Count - 1; j > 0 && key != nil && i == 0; j-- {
		g.try(func() {
			if bytes.Compare(p.Key(j), key) <= 0 && bytes.Compare(p.Key(j-1), p.Key(j)) < 0 {
				i = j
			}
		})
	}
	for ; i < p.Count && !g.ended; i, key = i+1, nil {
		g.try(func() {
			if p.Leaf {
				g.ended = !g.visit(p, i)
				return
			}
			child := g.im.Page(p.Child(i))
			if depth >= maxDepth || g.seen[child.ID] || child.Count == 0 || !belongsUnder(p, i, child) {
				Fail("page %d points to the wrong page", p.ID)
			}
			if !child.Leaf {
				g.seen[child.ID] = true
			}
			g.walk(child, key, depth+1)
		})
	}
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

// A PathChecker checks the pages that bbolt will touch in one commit.
type PathChecker struct {
	*Image
	checked map[uint64]bool
}

// CheckPath checks the pages from root to key. A deletion may merge each of them
// with a neighbour, so those are then checked too.
func (c PathChecker) CheckPath(root Page, key []byte, deletion bool) {
	c.checkPath(root, key, deletion, 0)
}

func (c PathChecker) checkPath(p Page, key []byte, deletion bool, depth int) {
	c.checkOnce(p)
	if p.Leaf {
		return
	}
	i := p.search(key, false)
	c.checkPath(c.child(p, i, depth), key, deletion, depth+1)
	if deletion && i > 0 {
		c.checkPath(c.child(p, i-1, depth), key, false, depth+1)
	}
	if deletion && i+1 < p.Count {
		c.checkPath(c.child(p, i+1, depth), key, false, depth+1)
	}
}

func (c PathChecker) checkOnce(p Page) {
	if !c.checked[p.ID] {
		p.check()
		c.checked[p.ID] = true
	}
}
