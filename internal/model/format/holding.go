package format

import (
	"encoding/binary"
	"iter"

	"github.com/zeebo/xxh3"

	"github.com/strew/strew/internal/model/cluster"
)

// A Kind says what a holding's chunks are.
type Kind uint8

// The kinds of holding.
const (
	Piece     Kind = 1 // chunk i belongs to group i of one upload
	Subshares Kind = 2 // chunk i is one dealing's subshare for point i of the seat's block
)

// A Holding is what a holder keeps of one upload or one dealing: a sequence of
// chunks. A seat is one holding of subshares and one piece for each part.
type Holding struct {
	_    struct{} `cbor:",toarray"`
	Kind Kind
	ID   ID // of the upload or the dealing
	Seat uint8
}

// A Span is Count consecutive chunks of a holding.
type Span struct {
	_       struct{} `cbor:",toarray"`
	Holding Holding
	First   uint32
	Count   uint32
}

// SplitSpans divides spans into lists that each have at most limit chunks of pieces.
// Subshares stay together, as one repair set sends them.
func SplitSpans(spans []Span, limit uint32) iter.Seq[[]Span] {
	return func(yield func([]Span) bool) {
		var list []Span
		room := limit
		for _, span := range spans {
			if span.Holding.Kind == Subshares {
				list = append(list, span)
				continue
			}
			for span.Count > 0 {
				taken := span
				taken.Count = min(span.Count, room)
				list = append(list, taken)
				span.First += taken.Count
				span.Count -= taken.Count
				room -= taken.Count
				if room == 0 {
					if !yield(list) {
						return
					}
					list = nil
					room = limit
				}
			}
		}
		if len(list) > 0 {
			yield(list)
		}
	}
}

// ChecksumBytes is the length of the checksum that ends every chunk.
const ChecksumBytes = 16

// Stamp writes the checksum into the last ChecksumBytes of a chunk.
func (h Holding) Stamp(key Key, index uint32, chunk []byte) {
	end := len(chunk) - ChecksumBytes
	sum := h.checksum(key, index, chunk[:end])
	copy(chunk[end:], sum[:])
}

// Verify reports whether chunk is whole and belongs at this index of this holding.
func (h Holding) Verify(key Key, index uint32, chunk []byte) bool {
	end := len(chunk) - ChecksumBytes
	return end >= 0 && h.checksum(key, index, chunk[:end]) == [ChecksumBytes]byte(chunk[end:])
}

// Payload returns a verified chunk without its checksum.
func Payload(chunk []byte) []byte { return chunk[:len(chunk)-ChecksumBytes] }

func (h Holding) checksum(key Key, index uint32, payload []byte) [ChecksumBytes]byte {
	inner := xxh3.Hash128(payload).Bytes()
	b := append(make([]byte, 0, hashInputBytes), inner[:]...)
	return xxh3.Hash128(h.appendIdentity(b, key, index)).Bytes()
}

// Digest is a hash of the statement "node has this many chunks of the holding". The XOR
// of these over what the nodes store equals that over what the records name when no
// seat lacks a chunk and no holding is left over.
func (h Holding) Digest(key Key, node cluster.NodeName, chunks uint32) uint64 {
	b := append(make([]byte, 0, hashInputBytes), node...)
	b = append(b, 0)
	return xxh3.Hash(h.appendIdentity(b, key, chunks))
}

// hashInputBytes is the capacity of a hash's input. With a name of usual length it
// need not grow.
const hashInputBytes = 256

func (h Holding) appendIdentity(b []byte, key Key, number uint32) []byte {
	b = binary.BigEndian.AppendUint64(b, uint64(key.Bucket))
	b = append(b, byte(h.Kind))
	b = append(b, h.ID[:]...)
	b = append(b, h.Seat)
	b = binary.BigEndian.AppendUint32(b, number)
	return append(b, key.Name...)
}
