package wire

import "github.com/strew/strew/internal/base/buffer"

// Bulk is the chunks that travel beside a message, outside its CBOR. A message that
// has chunks embeds one.
type Bulk struct {
	Chunks [][]byte `cbor:"-"` // nil for one that is missing
	pooled [][]byte // the buffers that Release recycles
}

// Alloc returns room for a chunk that lasts until Release.
func (b *Bulk) Alloc(n int) []byte {
	room := buffer.Get(n)
	b.pooled = append(b.pooled, room)
	return room
}

// Release recycles the chunks that were received or allocated.
func (b *Bulk) Release() {
	for _, room := range b.pooled {
		buffer.Put(room)
	}
	*b = Bulk{}
}

// hasBulk is satisfied by every message that embeds a Bulk.
type hasBulk interface{ bulk() *Bulk }

func (b *Bulk) bulk() *Bulk { return b }

// bulkOf returns the Bulk that a message embeds, or nil.
func bulkOf[T any](message *T) *Bulk {
	if m, ok := any(message).(hasBulk); ok {
		return m.bulk()
	}
	return nil
}

func releaseChunks[T any](message *T) {
	if b := bulkOf(message); b != nil {
		b.Release()
	}
}
