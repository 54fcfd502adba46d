package damage

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/strew/strew/internal/server/disk/boltfile"
)

var order = binary.NativeEndian

// Offsets in a page's header, and in a branch's element.
const (
	countOffset = 10
	childOffset = 8
)

// A tree is the pages that a bbolt file's last commit uses.
type tree struct {
	*boltfile.Image
	branches, leaves []boltfile.Page
}

func onTree(do func(*damager, *tree) error) func(*damager) error {
	return onFile(func(v *damager) error {
		t := &tree{Image: boltfile.ReadLeniently(v.data)}
		t.collect(t.Page(t.Root), map[uint64]bool{})
		return do(v, t)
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

func (v *damager) oneOf(pages []boltfile.Page) boltfile.Page {
	if len(pages) == 0 {
		boltfile.Fail("it has no such page")
	}
	return pages[v.rng.IntN(len(pages))]
}

// treePage favours branches, which are few and matter most.
func (v *damager) treePage(t *tree) boltfile.Page {
	if len(t.branches) > 0 && v.rng.IntN(3) == 0 {
		return v.oneOf(t.branches)
	}
	return v.oneOf(t.leaves)
}

func (v *damager) lastCommit(t *tree) error {
	return v.changeByte(int64(t.Commit%2)*pageBytes+boltfile.HeaderBytes, boltfile.MetaBytes)
}

func (v *damager) freelist(t *tree) error {
	start := int64(t.Freelist) * pageBytes
	if t.FreePages() == 0 || t.FreePages() >= 0xFFFF || v.rng.IntN(2) == 0 {
		return v.changeByte(start, boltfile.HeaderBytes+8*t.FreePages())
	}
	// The list stays in order, so that nothing but the tree tells against it.
	id := v.treePage(t).ID
	rank := min(t.FreeRank(id), t.FreePages()-1)
	return v.write(start+boltfile.HeaderBytes+8*int64(rank), order.AppendUint64(nil, id))
}

func (v *damager) header(t *tree) error {
	p := v.treePage(t)
	if v.rng.IntN(3) == 0 {
		return v.changeByte(p.Offset, boltfile.HeaderBytes)
	}
	return v.changeByte(p.Offset+boltfile.HeaderBytes, p.Count*boltfile.ElementBytes)
}

func (v *damager) key(t *tree) error {
	p := v.treePage(t)
	i := v.rng.IntN(p.Count)
	return v.changeByte(p.KeyOffset(i), len(p.Key(i)))
}

func (v *damager) count(t *tree) error {
	p := v.treePage(t)
	count := []int{0, max(0, p.Count-2), p.Count - 1, p.Count - 1, p.Count + 1}[v.rng.IntN(5)]
	return v.write(p.Offset+countOffset, order.AppendUint16(nil, uint16(count)))
}

func (v *damager) point(branch boltfile.Page, i int, to uint64) error {
	return v.write(branch.Offset+int64(boltfile.HeaderBytes+i*boltfile.ElementBytes+childOffset), order.AppendUint64(nil, to))
}

// cycle often takes the first element, whose key then matches the page it points to.
func (v *damager) cycle(t *tree) error {
	p := v.oneOf(t.branches)
	return v.point(p, v.rng.IntN(2)*v.rng.IntN(p.Count), p.ID)
}

func (v *damager) stalePointer(t *tree) error {
	stale := t.WithoutFreelist()
	for _, rank := range v.rng.Perm(t.FreePages()) {
		var old boltfile.Page
		if boltfile.Guard(func() { old = stale.Page(t.FreePage(rank)) }) != nil || !old.Leaf || old.Count == 0 {
			continue
		}
		first := old.Key(0)
		for _, branch := range t.branches {
			for i := range branch.Count {
				isLeaf := func(p boltfile.Page) bool { return p.ID == branch.Child(i) }
				if bytes.Equal(branch.Key(i), first) && slices.ContainsFunc(t.leaves, isLeaf) {
					return v.point(branch, i, old.ID)
				}
			}
		}
	}
	return ErrNoTarget
}
