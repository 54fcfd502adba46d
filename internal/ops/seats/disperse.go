package seats

import (
	"context"
	"io"

	"github.com/strew/strew/dispersal"
	"github.com/strew/strew/internal/base/buffer"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/rpc/peers"
)

// Disperse makes all of src a new part of the version. Group by group, it seals m
// chunks, codes them into n pieces, and adds those to a segment, which it sends
// when it is full.
//
// It returns when the last segment is on its way; [Upload.Confirm] waits for the
// replies. If first is not nil, the first pieces travel in it.
func (u *Upload) Disperse(ctx context.Context, src io.Reader, objectKey []byte, first *Segment) (format.Part, error) {
	part := format.NewPart()
	sealer, err := format.NewSealer(objectKey, part.Salt)
	if err != nil {
		return part, err
	}
	n := len(u.seats)
	codec, err := dispersal.NewCodec(u.m, n)
	if err != nil {
		return part, err
	}

	chunks := &chunker{src: src, size: u.chunkBytes}
	pieces := make([][]byte, n) // of the current group, by seat
	segment := first
	for group := uint32(0); ; group++ {
		// Seal.
		sealed, err := u.sealGroup(chunks, sealer, group)
		part.Size += sealed.plainBytes
		if err != nil {
			return part, err
		}

		// Disperse.
		if err := u.encodeGroup(codec, sealed.chunks, pieces); err != nil {
			return part, err
		}
		if segment == nil {
			segment = newSegment(n)
		}
		for seat, piece := range pieces {
			holding := format.Holding{Kind: format.Piece, ID: part.Upload, Seat: uint8(seat)}
			segment.add(u.key, holding, group, piece[:len(piece)+format.ChecksumBytes])
		}

		// Send.
		if sealed.last || int64(segment.bytes) >= u.fullSegmentBytes() {
			if err := u.Send(ctx, segment); err != nil {
				return part, err
			}
			segment = nil
		}
		if sealed.last {
			return part, nil
		}
	}
}

// A sealedGroup is m sealed chunks, or fewer at the end of a part.
type sealedGroup struct {
	chunks     [][]byte
	plainBytes int64
	last       bool // the part ends with it
}

// sealGroup reads and encrypts the chunks of one group.
func (u *Upload) sealGroup(chunks *chunker, sealer format.Sealer, group uint32) (sealedGroup, error) {
	g := sealedGroup{chunks: make([][]byte, 0, u.m)}
	for len(g.chunks) < u.m && !g.last {
		plain, last, err := chunks.next()
		if err != nil {
			return g, err
		}
		index := int64(group)*int64(u.m) + int64(len(g.chunks))
		g.plainBytes += int64(len(plain))
		g.chunks = append(g.chunks, sealer.Seal(plain, index, last))
		g.last = last
	}
	return g, nil
}

// encodeGroup sets the n pieces of a group: m of data, and then the parity. They
// are equally long, and each has room for a checksum after its end.
func (u *Upload) encodeGroup(codec *dispersal.Codec, sealed, pieces [][]byte) error {
	data := sealed
	short := len(sealed) < u.m || len(sealed[u.m-1]) < u.chunkBytes+format.TagBytes
	if short {
		data = splitEvenly(sealed, u.m)
	}
	copy(pieces, data)
	size := len(data[0])
	for seat := u.m; seat < len(pieces); seat++ {
		pieces[seat] = buffer.Get(size + format.ChecksumBytes)[:size]
	}
	return codec.Encode(pieces)
}

// fullSegmentBytes returns the size at which a segment is sent. It is smaller over a
// slow link, and zero until the link has been measured, but a segment always has
// at least one group.
func (u *Upload) fullSegmentBytes() int64 {
	n := len(u.seats)
	return min(int64(n*SegmentSeatBytes(n)), u.peers.TransferBytes(peers.Sending))
}

// splitEvenly turns the sealed chunks of a short group into m data pieces, padded
// with zeros and with room for a checksum. It recycles the chunks.
func splitEvenly(sealed [][]byte, m int) [][]byte {
	total := 0
	for _, chunk := range sealed {
		total += len(chunk)
	}
	size := (total + m - 1) / m
	pieces := make([][]byte, m)
	for i := range pieces {
		pieces[i] = buffer.Get(size + format.ChecksumBytes)[:size]
		filled := copyConcatenated(pieces[i], sealed, i*size)
		clear(pieces[i][filled:])
	}
	for _, chunk := range sealed {
		buffer.Put(chunk)
	}
	return pieces
}

// copyConcatenated is copy(dst, slices.Concat(srcs...)[offset:]) without the
// allocation. It copies nothing if the offset is beyond their end.
func copyConcatenated(dst []byte, srcs [][]byte, offset int) (n int) {
	for _, src := range srcs {
		skip := min(offset, len(src))
		offset -= skip
		n += copy(dst[n:], src[skip:])
	}
	return n
}
