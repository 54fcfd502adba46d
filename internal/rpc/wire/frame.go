// Package wire is the protocol between clients and nodes: HTTP/1.1 POSTs over
// mutual TLS, each with one frame as its body and one as its reply. Every
// request is bounded in size and may safely be repeated.
package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"slices"

	"github.com/strew/strew/internal/base/buffer"
	"github.com/strew/strew/internal/base/codec"
	"github.com/strew/strew/internal/model/cluster"
)

// Limits of one frame.
const (
	MaxFrameBytes = 24 << 20
	MaxChunks     = 4096
)

// A frame is, in big-endian order:
//
//	epoch (8) · message length (4) · chunk count (4) · a length for each chunk (4 each) · CBOR message · chunks
const fixedBytes = 16

var errFrame = errors.New("malformed frame")

// Bulk is the chunks that travel beside a message, outside its CBOR.
type Bulk struct {
	Chunks [][]byte `cbor:"-"` // nil for one that is missing
	pooled [][]byte
}

type carrier interface{ bulk() *Bulk }

func (b *Bulk) bulk() *Bulk { return b }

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

func bulkOf[T any](message *T) *Bulk {
	if c, ok := any(message).(carrier); ok {
		return c.bulk()
	}
	return nil
}

// Encode returns a message's frame, for a simulated network to put in another's place.
func Encode[T any](epoch cluster.Epoch, message *T) []byte {
	frame, _ := encode(epoch, message)
	return slices.Concat(frame...)
}

// Decode reads a frame that a simulated network has seen.
func Decode[T any](frame []byte, message *T) (cluster.Epoch, error) {
	return receive(bytes.NewReader(frame), int64(len(frame)), message)
}

// encode returns a frame without copying its chunks.
func encode[T any](epoch cluster.Epoch, message *T) (frame net.Buffers, size int64) {
	var chunks [][]byte
	if b := bulkOf(message); b != nil {
		chunks = b.Chunks
	}
	body := codec.Encode(message)
	head := make([]byte, 0, fixedBytes+4*len(chunks)+len(body))
	head = binary.BigEndian.AppendUint64(head, uint64(epoch))
	head = binary.BigEndian.AppendUint32(head, uint32(len(body)))
	head = binary.BigEndian.AppendUint32(head, uint32(len(chunks)))
	for _, chunk := range chunks {
		head = binary.BigEndian.AppendUint32(head, uint32(len(chunk)))
		size += int64(len(chunk))
	}
	head = append(head, body...)
	return append(net.Buffers{head}, chunks...), size + int64(len(head))
}

// receive reads a frame of the given size into message, whose chunks the
// caller then releases.
func receive[T any](r io.Reader, size int64, message *T) (cluster.Epoch, error) {
	if size < fixedBytes || size > MaxFrameBytes {
		return 0, errFrame
	}
	frame := buffer.Get(int(size))
	if _, err := io.ReadFull(r, frame); err != nil {
		return 0, err
	}
	epoch, chunks, err := decode(frame, message)
	if b := bulkOf(message); b != nil && err == nil {
		b.Chunks, b.pooled = chunks, [][]byte{frame}
	} else {
		buffer.Put(frame)
	}
	return epoch, err
}

func decode[T any](frame []byte, message *T) (cluster.Epoch, [][]byte, error) {
	epoch := cluster.Epoch(binary.BigEndian.Uint64(frame))
	bodyBytes, count := int64(binary.BigEndian.Uint32(frame[8:])), int64(binary.BigEndian.Uint32(frame[12:]))
	rest := frame[fixedBytes:]
	if count > MaxChunks || 4*count+bodyBytes > int64(len(rest)) {
		return 0, nil, errFrame
	}
	lengths, body, rest := rest[:4*count], rest[4*count:][:bodyBytes], rest[4*count+bodyBytes:]
	chunks := make([][]byte, count)
	for i := range chunks {
		n := int64(binary.BigEndian.Uint32(lengths[4*i:]))
		if n > int64(len(rest)) {
			return 0, nil, errFrame
		}
		if n > 0 {
			chunks[i], rest = rest[:n:n], rest[n:]
		}
	}
	if len(rest) > 0 {
		return 0, nil, errFrame
	}
	return epoch, chunks, codec.Decode(body, message)
}
