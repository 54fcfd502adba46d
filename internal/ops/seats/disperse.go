package seats

import (
	"context"
	"io"

	"github.com/strew/strew/dispersal"
	"github.com/strew/strew/internal/base/buffer"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/peers"
)

// SegmentSeatBytes is how much of a piece a holder is sent, and syncs, at a time
// over a fast link.
func SegmentSeatBytes(n int) int { return min(4<<20, 16<<20/n) }

// Disperse seals all of src as a new part, disperses it and sends the pieces.
// It returns when the last of them are on their way. If first is not nil, the
// first pieces travel in it.
func (u *Upload) Disperse(ctx context.Context, src io.Reader, objectKey []byte, first *Segment) (format.Part, error) {
	part := format.Part{Upload: format.NewID(), Salt: format.NewID()}
	sealer, err := format.NewSealer(objectKey, part.Salt)
	if err != nil {
		return part, err
	}
	n := len(u.seats)
	codec, err := dispersal.NewCodec(u.m, n)
	if err != nil {
		return part, err
	}

	chunks := chunker{src: src, size: u.chunkBytes}
	parcel, pieces := first, make([][]byte, n)
	for group, last := uint32(0), false; !last; group++ {
		sealed := make([][]byte, 0, n)
		for len(sealed) < u.m && !last {
			var plain []byte
			if plain, last, err = chunks.next(); err != nil {
				return part, err
			}
			part.Size += int64(len(plain))
			sealed = append(sealed, sealer.Seal(plain, int64(group)*int64(u.m)+int64(len(sealed)), last))
		}
		if len(sealed) < u.m || len(sealed[u.m-1]) < u.chunkBytes+format.TagBytes {
			sealed = splitEvenly(sealed, u.m)
		}

		size := len(sealed[0])
		for seat := copy(pieces, sealed); seat < n; seat++ {
			pieces[seat] = buffer.Get(size + format.ChecksumBytes)[:size]
		}
		if err := codec.Encode(pieces); err != nil {
			return part, err
		}

		if parcel == nil {
			parcel = newSegment(n)
		}
		for seat, piece := range pieces {
			holding := format.Holding{Kind: format.Piece, ID: part.Upload, Seat: uint8(seat)}
			parcel.add(u.key, holding, group, piece[:size+format.ChecksumBytes])
		}
		if last || int64(parcel.bytes) >= u.parcelBytes() {
			if err := u.Send(ctx, parcel); err != nil {
				return part, err
			}
			parcel = nil
		}
	}
	return part, nil
}

// parcelBytes returns the size at which a parcel leaves. It has one group at least.
func (u *Upload) parcelBytes() int64 {
	n := len(u.seats)
	return min(int64(n*SegmentSeatBytes(n)), u.p.TransferBytes(peers.Sending))
}

// splitEvenly turns the sealed chunks of a short group into m data pieces, each
// with room for a checksum, and recycles the chunks.
func splitEvenly(sealed [][]byte, m int) [][]byte {
	total := 0
	for _, chunk := range sealed {
		total += len(chunk)
	}
	size := (total + m - 1) / m
	pieces := make([][]byte, m)
	for i := range pieces {
		pieces[i] = buffer.Get(size + format.ChecksumBytes)[:size]
		clear(pieces[i][copyOut(pieces[i], sealed, i*size):])
	}
	for _, chunk := range sealed {
		buffer.Put(chunk)
	}
	return pieces
}

// copyOut fills dst from the given offset of slices laid end to end, as far as they go.
func copyOut(dst []byte, slices [][]byte, offset int) (n int) {
	for _, s := range slices {
		skip := min(offset, len(s))
		offset -= skip
		n += copy(dst[n:], s[skip:])
	}
	return n
}

// A chunker cuts a stream into chunks. It reads one ahead, to know which is the last.
type chunker struct {
	src   io.Reader
	size  int
	ahead []byte
	ended bool
}

// next returns a chunk with room for its tag and checksum.
func (c *chunker) next() (chunk []byte, last bool, err error) {
	if chunk = c.ahead; chunk == nil {
		if chunk, err = c.read(); err != nil {
			return nil, false, err
		}
	}
	if c.ended {
		return chunk, true, nil
	}
	if c.ahead, err = c.read(); err == nil && len(c.ahead) == 0 {
		buffer.Put(c.ahead)
		return chunk, true, nil
	}
	return chunk, false, err
}

// read is not io.ReadFull, which would make the end of the stream look like a
// source that was cut short.
func (c *chunker) read() ([]byte, error) {
	chunk := buffer.Get(c.size + format.TagBytes + format.ChecksumBytes)[:0]
	for len(chunk) < c.size && !c.ended {
		n, err := c.src.Read(chunk[len(chunk):c.size])
		chunk, c.ended = chunk[:len(chunk)+n], err == io.EOF
		if err != nil && !c.ended {
			return nil, err
		}
	}
	return chunk, nil
}
