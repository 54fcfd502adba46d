package format

// DefaultChunkBytes is how much plaintext new objects seal at a time.
const DefaultChunkBytes = 256 << 10

// MaxChunkBytes bounds the plaintext of a chunk in any record.
const MaxChunkBytes = 1 << 20

// TagBytes is what sealing adds to a chunk.
const TagBytes = 16

// A Layout places one part's bytes. The part is cut into chunks of ChunkBytes,
// each is sealed, and every M sealed chunks are a group, of which data piece i
// gets chunk i. A shorter last group is split evenly over the M data pieces
// instead, padded with zeros. An empty part has one empty chunk.
type Layout struct {
	M          int
	ChunkBytes int
	Size       int64
}

// GroupBytes returns the plaintext in a full group.
func (l Layout) GroupBytes() int64 { return int64(l.M) * int64(l.ChunkBytes) }

// Chunks returns the number of sealed chunks.
func (l Layout) Chunks() int64 { return max(1, ceilDiv(l.Size, int64(l.ChunkBytes))) }

// Groups returns the number of groups, which is the number of chunks in each piece.
func (l Layout) Groups() uint32 { return uint32(ceilDiv(l.Chunks(), int64(l.M))) }

// SealedBytes returns the length of a group's sealed chunks together.
func (l Layout) SealedBytes(group uint32) int {
	plain := min(l.GroupBytes(), l.Size-int64(group)*l.GroupBytes())
	return int(plain + TagBytes*max(1, ceilDiv(plain, int64(l.ChunkBytes))))
}

// PieceBytes returns how much of a group each piece holds, without the checksum.
func (l Layout) PieceBytes(group uint32) int {
	return int(ceilDiv(int64(l.SealedBytes(group)), int64(l.M)))
}

// Extent returns where a sealed chunk lies in its group's data pieces, laid end to end.
func (l Layout) Extent(chunk int64) (group uint32, from, to int) {
	group = uint32(chunk / int64(l.M))
	from = int(chunk%int64(l.M)) * (l.ChunkBytes + TagBytes)
	return group, from, min(from+l.ChunkBytes+TagBytes, l.SealedBytes(group))
}

func ceilDiv(a, b int64) int64 { return (a + b - 1) / b }
