package disk

import (
	"cmp"
	"math"
	"slices"

	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/server/disk/table"
)

// MaxChunkBytes bounds a chunk with its tag and checksum.
const MaxChunkBytes = format.MaxChunkBytes + format.TagBytes + format.ChecksumBytes

// inlineBytes is about the most that a holding keeps in its own row.
const inlineBytes = 16 << 10

// isInline reports whether a chunk belongs in its holding's row. It does if the
// holding would fit in inlineBytes up to this chunk, were all chunks of its size.
func isInline(index uint32, chunk []byte) bool {
	return (int64(index)+1)*int64(len(chunk)) <= inlineBytes
}

// A holding is a holding's row, parsed so that it can be read or changed.
type holding struct {
	key    format.Key
	id     format.Holding
	rowKey []byte

	lease    register.Ballot
	touched  instant       // when it was last written or renewed
	released instant       // when its grace period began, or zero if it is not released
	inline   []inlineChunk // sorted by index
	inBulk   uint32        // chunks in bulk files, each with a chunk row; none is also inline

	// These describe the row as it was loaded, so that saving can take its old share
	// out of the digest and out of the queue of released holdings.
	exists      bool
	oldHeld     uint32
	oldReleased instant
}

type inlineChunk struct {
	index uint32
	bytes []byte // not yet verified, and perhaps valid only as long as the view
}

func (h *holding) chunks() uint32 { return uint32(len(h.inline)) + h.inBulk }

func (h *holding) encode() (head, body []byte) {
	head = be.AppendUint64(appendBallot(make([]byte, 0, 64), h.lease), uint64(h.touched))
	head = appendNumbers(head, int64(h.released), int64(h.inBulk))
	parts := make([][]byte, len(h.inline))
	for i, c := range h.inline {
		head = appendNumbers(head, int64(c.index), int64(len(c.bytes)))
		parts[i] = c.bytes
	}
	return head, slices.Concat(parts...)
}

func parseHolding(parsed parsedKey, row table.Row) *holding {
	f, body := fields(row.Head), row.Body
	h := &holding{key: parsed.key, id: parsed.holding, rowKey: row.Key, exists: true}
	h.lease = f.ballot()
	h.touched = instant(f.uint64())
	h.released = instant(f.count())
	h.inBulk = uint32(f.number(math.MaxUint32))
	for len(f) > 0 {
		index := uint32(f.number(inlineBytes))
		// If the body is too short, the chunk is cut short too, and fails its checksum.
		n := min(int(f.number(inlineBytes)), len(body))
		h.inline = append(h.inline, inlineChunk{index, body[:n:n]})
		body = body[n:]
	}
	h.oldHeld, h.oldReleased = h.chunks(), h.released
	return h
}

// loadHolding returns an empty holding, with exists unset, if there is no such row.
func loadHolding(from reader, key format.Key, id format.Holding) *holding {
	rowKey := holdingKey(key, id)
	if row, ok := from.Get(rowKey); ok {
		return parseHolding(parsedKey{key: key, holding: id}, row)
	}
	return &holding{key: key, id: id, rowKey: rowKey}
}

func (h *holding) findInline(index uint32) (int, bool) {
	return slices.BinarySearchFunc(h.inline, index, func(c inlineChunk, index uint32) int { return cmp.Compare(c.index, index) })
}

func (h *holding) chunkKey(index uint32) []byte { return childKey(chunkRow, h.rowKey, index) }

// locate returns the place of a chunk that is in a bulk file.
func (h *holding) locate(from reader, index uint32) (place, bool) {
	if h.inBulk == 0 {
		return place{}, false
	}
	row, ok := from.Get(h.chunkKey(index))
	if !ok {
		return place{}, false
	}
	return parsePlace(row.Head), true
}

// saveHolding stores h. It must be loaded again before it is saved again.
func (b *batch) saveHolding(h *holding) {
	head, body := h.encode()
	b.Put(h.rowKey, head, body)
	b.updateDerivedRows(h, true)
}

// deleteHolding deletes a holding that has no chunk in a bulk file.
func (b *batch) deleteHolding(h *holding) {
	b.Delete(h.rowKey)
	b.MergePages = true
	b.deletedSubshares = b.deletedSubshares || h.id.Kind == format.Subshares
	h.released = 0
	b.updateDerivedRows(h, false)
}

// updateDerivedRows brings the digest and the queue of released holdings in line with h.
func (b *batch) updateDerivedRows(h *holding, exists bool) {
	var old, next format.Digest
	if h.exists && h.oldReleased == 0 {
		old.Held = h.id.Digest(h.key, b.node, h.oldHeld)
	}
	if exists && h.released == 0 {
		next.Held = h.id.Digest(h.key, b.node, h.chunks())
	}
	b.updateDigest(h.key, old, next)
	if h.oldReleased != 0 && h.oldReleased != h.released {
		b.Delete(releasedKey(h.oldReleased, h.rowKey))
	}
	if h.released != 0 && h.oldReleased != h.released {
		b.Put(releasedKey(h.released, h.rowKey), nil, nil)
	}
}

// setInline stores a chunk in its holding's row.
func (b *batch) setInline(h *holding, index uint32, chunk []byte) {
	b.dropChunk(h, index)
	i, _ := h.findInline(index)
	h.inline = slices.Insert(h.inline, i, inlineChunk{index, chunk})
}

// setInBulk points a chunk at a place in a bulk file.
func (b *batch) setInBulk(h *holding, index uint32, at place) {
	if old, ok := h.locate(b, index); ok && old == at {
		return
	}
	b.dropChunk(h, index)
	h.inBulk++
	// Overlapping spans of one put share a place. If an inline chunk came between two
	// of them, it has queued that place for erasing.
	b.Delete(placeKey(deadRow, at))
	b.Put(h.chunkKey(index), at.encode(), nil)
	b.Put(placeKey(ownerRow, at), ownerHead(at, h.chunkKey(index)), nil)
	f, _ := loadFile(b, at.file)
	f.live += int64(at.bytes)
	f.stored += int64(at.bytes)
	f.end = max(f.end, at.end())
	b.saveFile(at.file, f)
}

// dropChunk removes a chunk, if there is one.
func (b *batch) dropChunk(h *holding, index uint32) {
	if i, ok := h.findInline(index); ok {
		h.inline = slices.Delete(h.inline, i, i+1)
		b.deletedSubshares = b.deletedSubshares || h.id.Kind == format.Subshares
		return
	}
	at, ok := h.locate(b, index)
	if !ok {
		return
	}
	h.inBulk--
	b.Delete(h.chunkKey(index))
	b.Delete(placeKey(ownerRow, at))
	b.queueErase(at)
	f, _ := loadFile(b, at.file)
	f.live -= int64(at.bytes)
	b.saveFile(at.file, f)
	b.filesToReview = append(b.filesToReview, at.file)
}

// queueErase queues the bytes at a place for erasing.
func (b *batch) queueErase(at place) {
	b.Put(placeKey(deadRow, at), appendNumbers(nil, int64(at.bytes)), nil)
}
