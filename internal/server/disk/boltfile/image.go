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

// MetaPages is the number of pages at the start of a file that hold a [Meta].
const MetaPages = 2

// These are the offsets of the fields of a page's header, after its ID.
const (
	flagsOffset    = 8
	CountOffset    = 10
	overflowOffset = 12
)

// These are the offsets of the fields of a meta, after its magic number.
const (
	metaVersionOffset  = 4
	metaPageSizeOffset = 8
	metaRootOffset     = 16
	metaFreelistOffset = 32
	metaPagesOffset    = 40
	metaCommitOffset   = 48
	metaChecksumOffset = 56 // of all that comes before it
)

const (
	// PageIDBytes is the length of a page's ID, in a freelist or anywhere else.
	PageIDBytes = 8
	// LongFreelist in a freelist's header says that the count is too large for it, and
	// comes before the IDs instead.
	LongFreelist = 0xFFFF
)

var order = binary.NativeEndian

// A Meta describes one commit. Pages 0 and 1 hold the last two.
type Meta struct {
	Root     uint64
	Freelist uint64
	Pages    uint64 // the high-water mark
	Commit   uint64
}

// readMeta returns the meta in page 0 or 1, and whether it is valid.
func readMeta(data []byte, slot uint64) (Meta, bool) {
	if uint64(len(data)) < (slot+1)*PageBytes {
		return Meta{}, false
	}
	page := [HeaderBytes + MetaBytes]byte(data[slot*PageBytes:])
	b := page[HeaderBytes:]
	sum := fnv.New64a()
	sum.Write(b[:metaChecksumOffset])
	m := Meta{
		Root:     order.Uint64(b[metaRootOffset:]),
		Freelist: order.Uint64(b[metaFreelistOffset:]),
		Pages:    order.Uint64(b[metaPagesOffset:]),
		Commit:   order.Uint64(b[metaCommitOffset:]),
	}
	headerOK := order.Uint64(page[:]) == slot && order.Uint16(page[flagsOffset:]) == metaFlag
	formatOK := order.Uint32(b) == magic && order.Uint32(b[metaVersionOffset:]) == version &&
		order.Uint32(b[metaPageSizeOffset:]) == PageBytes
	checksumOK := order.Uint64(b[metaChecksumOffset:]) == sum.Sum64()
	return m, headerOK && formatOK && checksumOK && m.Commit%MetaPages == slot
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
	last := uint64(MetaPages - 1)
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
	other, otherOK := readMeta(data, 1)
	if otherOK && (!ok || other.Commit > m.Commit) {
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
	if id < MetaPages || id >= end {
		Fail("page %d lies outside the file", id)
	}
	b := im.data[id*PageBytes:]
	pages := uint64(order.Uint32(b[overflowOffset:])) + 1
	if order.Uint64(b) != id || pages > end-id {
		Fail("page %d has a wrong header", id)
	}
	return b[:pages*PageBytes]
}

// readFreelist checks the freelist's header, and returns its page IDs.
func (im *Image) readFreelist() []byte {
	b := im.extent(im.Freelist)
	count := uint64(order.Uint16(b[CountOffset:]))
	ids := b[HeaderBytes:]
	if count == LongFreelist {
		count = order.Uint64(ids)
		ids = ids[PageIDBytes:]
	}
	// bbolt sizes the list before it takes the list's own pages from it.
	pages := uint64(len(b) / PageBytes)
	maxPages := (HeaderBytes+PageIDBytes*(count+pages+1))/PageBytes + 1
	if order.Uint16(b[flagsOffset:]) != freelistFlag || count > uint64(len(ids)/PageIDBytes) || pages > maxPages {
		Fail("the freelist has a wrong header")
	}
	return ids[:PageIDBytes*count]
}

// FreePages returns the number of free pages.
func (im *Image) FreePages() int { return len(im.free) / PageIDBytes }

// FreePage returns the ID of the free page with this rank.
func (im *Image) FreePage(rank int) uint64 { return order.Uint64(im.free[PageIDBytes*rank:]) }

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
	sequence = order.Uint64(value[PageIDBytes:])
	if id := order.Uint64(value); id != 0 {
		return im.Page(id), sequence
	}
	root = parsePage(0, offset+bucketBytes, value[bucketBytes:])
	if !root.Leaf || order.Uint64(root.bytes) != 0 || order.Uint32(root.bytes[overflowOffset:]) != 0 {
		Fail("page %d has a wrong inline bucket", leaf.ID)
	}
	return root, sequence
}

// WithoutFreelist returns an image in which free pages can be read too.
func (im *Image) WithoutFreelist() *Image { return &Image{Meta: im.Meta, data: im.data} }
