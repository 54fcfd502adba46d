package boltfile

import (
	"encoding/binary"
	"hash/fnv"
	"sort"
)

// PageBytes is the page size of every file.
const PageBytes = 4096

// bbolt's layout, in the byte order of the machine that wrote it.
const (
	HeaderBytes  = 16 // of a page: ID, flags, count, overflow
	ElementBytes = 16
	MetaBytes    = 64 // after the header

	bucketBytes = 16 // root page and sequence
	magic       = 0xED0CDAED
	version     = 2

	branchFlag   = 0x01
	leafFlag     = 0x02
	metaFlag     = 0x04
	freelistFlag = 0x10
)

var order = binary.NativeEndian

// A Meta describes one commit. Pages 0 and 1 hold the last two.
type Meta struct {
	Root     uint64
	Freelist uint64
	Pages    uint64 // the high-water mark
	Commit   uint64
}

func readMeta(data []byte, slot uint64) (Meta, bool) {
	if uint64(len(data)) < (slot+1)*PageBytes {
		return Meta{}, false
	}
	page := [HeaderBytes + MetaBytes]byte(data[slot*PageBytes:])
	b := page[HeaderBytes:]
	sum := fnv.New64a()
	sum.Write(b[:56])
	m := Meta{Root: order.Uint64(b[16:]), Freelist: order.Uint64(b[32:]), Pages: order.Uint64(b[40:]), Commit: order.Uint64(b[48:])}
	return m, order.Uint64(page[:]) == slot && order.Uint16(page[8:]) == metaFlag &&
		order.Uint32(b) == magic && order.Uint32(b[4:]) == version && order.Uint32(b[8:]) == PageBytes &&
		order.Uint64(b[56:]) == sum.Sum64() && m.Commit%2 == slot
}

// An Image is a file as one commit left it.
type Image struct {
	Meta
	data []byte
	free []byte // page IDs in ascending order
}

// Read returns the file's last commit, if nothing suggests that it is not whole
// or not the last. It reads only the meta pages and the freelist.
func Read(data []byte) *Image {
	// A meta lies within one sector, so a power cut does not tear it. One that
	// is unreadable may have been the newer.
	a, okA := readMeta(data, 0)
	b, okB := readMeta(data, 1)
	if a.Commit < b.Commit {
		a, b = b, a
	}
	if !okA || !okB || a.Commit != b.Commit+1 {
		Fail("a meta page is wrong, so the last commit may be lost")
	}
	im := imageAt(data, a)
	last := uint64(1)
	for i := range im.FreePages() {
		id := im.FreePage(i)
		if id <= last || id >= im.Pages || id == im.Freelist {
			Fail("the freelist names a page that cannot be free")
		}
		last = id
	}
	return im
}

func imageAt(data []byte, m Meta) *Image {
	if m.Pages > uint64(len(data))/PageBytes {
		Fail("it ends before its last page")
	}
	im := &Image{Meta: m, data: data}
	im.free = im.readFreelist()
	return im
}

// ReadLeniently returns the last commit that can still be found. Its pages may
// be missing, and its freelist is ignored if it is unreadable.
func ReadLeniently(data []byte) *Image {
	m, ok := readMeta(data, 0)
	if other, valid := readMeta(data, 1); valid && (!ok || other.Commit > m.Commit) {
		m, ok = other, true
	}
	if !ok {
		Fail("both meta pages are wrong")
	}
	im := &Image{Meta: m, data: data}
	_ = Guard(func() { im.free = im.readFreelist() }) // it only helps to reject stale pages
	return im
}

// extent returns a page with its overflow pages.
func (im *Image) extent(id uint64) []byte {
	end := min(im.Pages, uint64(len(im.data))/PageBytes)
	if id < 2 || id >= end {
		Fail("page %d lies outside the file", id)
	}
	b := im.data[id*PageBytes:]
	pages := uint64(order.Uint32(b[12:])) + 1
	if order.Uint64(b) != id || pages > end-id {
		Fail("page %d has a wrong header", id)
	}
	return b[:pages*PageBytes]
}

func (im *Image) readFreelist() []byte {
	b := im.extent(im.Freelist)
	count, ids := uint64(order.Uint16(b[10:])), b[HeaderBytes:]
	if count == 0xFFFF {
		count, ids = order.Uint64(ids), ids[8:]
	}
	// bbolt sizes the list before it takes the list's own pages from it.
	pages := uint64(len(b) / PageBytes)
	if order.Uint16(b[8:]) != freelistFlag || count > uint64(len(ids)/8) || pages > (HeaderBytes+8*(count+pages+1))/PageBytes+1 {
		Fail("the freelist has a wrong header")
	}
	return ids[:8*count]
}

// FreePages returns the number of free pages.
func (im *Image) FreePages() int { return len(im.free) / 8 }

// FreePage returns the ID of the free page with this rank.
func (im *Image) FreePage(rank int) uint64 { return order.Uint64(im.free[8*rank:]) }

// FreeRank returns the number of free pages below id.
func (im *Image) FreeRank(id uint64) int {
	return sort.Search(im.FreePages(), func(i int) bool { return im.FreePage(i) >= id })
}

// Page returns a page of a tree. A free page is refused, as it may well hold an
// earlier state of the page that was meant.
func (im *Image) Page(id uint64) Page {
	b := im.extent(id)
	if i := im.FreeRank(id); i < im.FreePages() && im.FreePage(i) == id {
		Fail("page %d is both free and in use", id)
	}
	return parsePage(id, int64(id)*PageBytes, b)
}

// Bucket returns the root and the sequence of the bucket in element i of a leaf.
func (im *Image) Bucket(leaf Page, i int) (root Page, sequence uint64) {
	value, offset := leaf.Value(i)
	if !leaf.IsBucket(i) || len(value) < bucketBytes {
		Fail("page %d lacks a bucket", leaf.ID)
	}
	sequence = order.Uint64(value[8:])
	if id := order.Uint64(value); id != 0 {
		return im.Page(id), sequence
	}
	root = parsePage(0, offset+bucketBytes, value[bucketBytes:])
	if !root.Leaf || order.Uint64(root.bytes) != 0 || order.Uint32(root.bytes[12:]) != 0 {
		Fail("page %d has a wrong inline bucket", leaf.ID)
	}
	return root, sequence
}

// WithoutFreelist returns an image in which free pages can be read too.
func (im *Image) WithoutFreelist() *Image { return &Image{Meta: im.Meta, data: im.data} }
