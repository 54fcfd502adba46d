package boltfile

import (
	"bytes"
	"sort"
)

// A Page is a branch or a leaf. The slices that it returns point into the mapping.
type Page struct {
	ID     uint64 // zero for a bucket that lies inside its parent's leaf
	Offset int64  // in the file
	Leaf   bool
	Count  int
	bytes  []byte
}

func parsePage(id uint64, offset int64, b []byte) Page {
	if len(b) < HeaderBytes {
		Fail("page %d is too short", id)
	}
	flags := order.Uint16(b[flagsOffset:])
	p := Page{ID: id, Offset: offset, Leaf: flags == leafFlag, Count: int(order.Uint16(b[CountOffset:])), bytes: b}
	branch := flags == branchFlag && p.Count > 0
	if (!p.Leaf && !branch) || HeaderBytes+p.Count*ElementBytes > len(b) {
		Fail("page %d has a wrong header", id)
	}
	return p
}

// element returns the page from element i on. A leaf's element is four uint32: flags,
// the distance to its key, the key's length and the value's length. A branch's has the
// distance and the key's length, and then the child's ID.
func (p Page) element(i int) []byte { return p.bytes[HeaderBytes+i*ElementBytes:] }

// bounds returns where element i's key starts, where its value starts, and where that ends.
func (p Page) bounds(i int) (key, value, end int64) {
	e := p.element(i)
	if p.Leaf {
		e = e[4:]
		end = int64(order.Uint32(e[8:]))
	}
	key = int64(HeaderBytes+i*ElementBytes) + int64(order.Uint32(e))
	value = key + int64(order.Uint32(e[4:]))
	end += value
	if value == key || end > int64(len(p.bytes)) {
		Fail("an element of page %d lies outside it", p.ID)
	}
	return key, value, end
}

// Key returns the key of element i.
func (p Page) Key(i int) []byte {
	key, value, _ := p.bounds(i)
	return p.bytes[key:value:value]
}

// Value returns the value of element i of a leaf, and its offset in the file.
func (p Page) Value(i int) ([]byte, int64) {
	_, value, end := p.bounds(i)
	return p.bytes[value:end:end], p.Offset + value
}

// IsBucket reports whether element i of a leaf is a nested bucket.
func (p Page) IsBucket(i int) bool { return order.Uint32(p.element(i)) != 0 }

// Child returns the page that element i of a branch points to.
func (p Page) Child(i int) uint64 { return order.Uint64(p.element(i)[8:]) }

// search returns the last element at or below key (only below, if strictly is
// set), or else the first.
func (p Page) search(key []byte, strictly bool) int {
	above := sort.Search(p.Count, func(i int) bool {
		c := bytes.Compare(p.Key(i), key)
		return c > 0 || (c == 0 && strictly)
	})
	return max(above-1, 0)
}

// check establishes that the page is laid out exactly as bbolt writes one, so
// that bbolt can search, copy and free it.
func (p Page) check() {
	next := int64(HeaderBytes + p.Count*ElementBytes)
	var last []byte
	for i := range p.Count {
		key, value, end := p.bounds(i)
		if key != next || bytes.Compare(last, p.bytes[key:value]) >= 0 {
			Fail("the elements of page %d are out of order", p.ID)
		}
		last, next = p.bytes[key:value], end
	}
	if int64(len(p.bytes))-next >= PageBytes {
		Fail("page %d claims pages that it does not fill", p.ID)
	}
}

// KeyOffset returns where the key of element i lies in the file.
func (p Page) KeyOffset(i int) int64 {
	key, _, _ := p.bounds(i)
	return p.Offset + key
}
