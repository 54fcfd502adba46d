package boltfile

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
