package damage

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/strew/strew/internal/server/disk/boltfile"
)

var order = binary.NativeEndian

// childOffset is where a branch's element has its child's ID.
const childOffset = 8

// A tree is the pages that a bbolt file's last commit uses.
type tree struct {
	*boltfile.Image
	branches, leaves []boltfile.Page
}

func onTree(do func(*damager, *tree) error) func(*damager) error {
	return onFile(func(d *damager) error {
		t := &tree{Image: boltfile.ReadLeniently(d.data)}
		t.collect(t.Page(t.Root), map[uint64]bool{})
		return do(d, t)
	})
}

func (t *tree) collect(p boltfile.Page, seen map[uint64]bool) {
	if p.ID == 0 || p.Count == 0 || seen[p.ID] {
		return
	}
	seen[p.ID] = true
	if p.Leaf {
		t.leaves = append(t.leaves, p)
	} else {
		t.branches = append(t.branches, p)
	}
	for i := range p.Count {
		// A page that is damaged already, or has just been reused, is left out.
		_ = boltfile.Guard(func() {
			if !p.Leaf {
				t.collect(t.Page(p.Child(i)), seen)
			} else if p.IsBucket(i) {
				root, _ := t.Bucket(p, i)
				t.collect(root, seen)
			}
		})
	}
}

func (d *damager) oneOf(pages []boltfile.Page) boltfile.Page {
	if len(pages) == 0 {
		boltfile.Fail("it has no such page")
	}
	return pages[d.rng.IntN(len(pages))]
}

// treePage favours branches, which are few and matter most.
func (d *damager) treePage(t *tree) boltfile.Page {
	if len(t.branches) > 0 && d.rng.IntN(3) == 0 {
		return d.oneOf(t.branches)
	}
	return d.oneOf(t.leaves)
}

func (d *damager) lastCommit(t *tree) error {
	return d.changeByte(int64(t.Commit%boltfile.MetaPages)*pageBytes+boltfile.HeaderBytes, boltfile.MetaBytes)
}

func (d *damager) freelist(t *tree) error {
	start := int64(t.Freelist) * pageBytes
	if t.FreePages() == 0 || t.FreePages() >= boltfile.LongFreelist || d.rng.IntN(2) == 0 {
		return d.changeByte(start, boltfile.HeaderBytes+boltfile.PageIDBytes*t.FreePages())
	}
	// The list stays in order, so that only the tree shows it to be wrong.
	id := d.treePage(t).ID
	rank := min(t.FreeRank(id), t.FreePages()-1)
	return d.write(start+boltfile.HeaderBytes+boltfile.PageIDBytes*int64(rank), order.AppendUint64(nil, id))
}

func (d *damager) header(t *tree) error {
	p := d.treePage(t)
	if d.rng.IntN(3) == 0 {
		return d.changeByte(p.Offset, boltfile.HeaderBytes)
	}
	return d.changeByte(p.Offset+boltfile.HeaderBytes, p.Count*boltfile.ElementBytes)
}

func (d *damager) key(t *tree) error {
	p := d.treePage(t)
	i := d.rng.IntN(p.Count)
	return d.changeByte(p.KeyOffset(i), len(p.Key(i)))
}

func (d *damager) count(t *tree) error {
	p := d.treePage(t)
	counts := []int{0, max(0, p.Count-2), p.Count - 1, p.Count - 1, p.Count + 1}
	count := counts[d.rng.IntN(len(counts))]
	return d.write(p.Offset+boltfile.CountOffset, order.AppendUint16(nil, uint16(count)))
}

func (d *damager) point(branch boltfile.Page, i int, to uint64) error {
	return d.write(branch.Offset+int64(boltfile.HeaderBytes+i*boltfile.ElementBytes+childOffset), order.AppendUint64(nil, to))
}

// cycle often takes the first element, whose key then matches the page it points to.
func (d *damager) cycle(t *tree) error {
	p := d.oneOf(t.branches)
	return d.point(p, d.rng.IntN(2)*d.rng.IntN(p.Count), p.ID)
}

// stalePointer finds a free page that still holds an earlier state of a leaf, and points
// the leaf's branch at it.
func (d *damager) stalePointer(t *tree) error {
	stale := t.WithoutFreelist()
	for _, rank := range d.rng.Perm(t.FreePages()) {
		var old boltfile.Page
		if boltfile.Guard(func() { old = stale.Page(t.FreePage(rank)) }) != nil || !old.Leaf || old.Count == 0 {
			continue
		}
		first := old.Key(0)
		for _, branch := range t.branches {
			for i := range branch.Count {
				isLeaf := func(p boltfile.Page) bool { return p.ID == branch.Child(i) }
				if bytes.Equal(branch.Key(i), first) && slices.ContainsFunc(t.leaves, isLeaf) {
					return d.point(branch, i, old.ID)
				}
			}
		}
	}
	return ErrNoTarget
}
