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

// smallFrameBytes is the size up to which it is cheaper to copy a frame into one buffer
// than to send its chunks in place. Only such frames are bundled, and they never wait
// for a node's memory.
const smallFrameBytes = 12 << 10

// A frame is, in big-endian order:
//
//	epoch (8) · message length (4) · chunk count (4) · a length for each chunk (4 each) · CBOR message · chunks
const (
	messageLengthOffset = 8
	chunkCountOffset    = 12
	headerBytes         = 16 // up to the chunks' lengths
	chunkLengthBytes    = 4
)

var errFrame = errors.New("malformed frame")

// Encode returns a message's frame, for a simulated network to put in another's place.
func Encode[T any](epoch cluster.Epoch, message *T) []byte {
	frame, _ := encode(epoch, message)
	return slices.Concat(frame...)
}

// Decode reads a frame that a simulated network has seen.
func Decode[T any](frame []byte, message *T) (cluster.Epoch, error) {
	return readFrame(bytes.NewReader(frame), int64(len(frame)), message)
}

// encode returns a frame without copying its chunks. The first buffer is all that
// comes before them.
func encode[T any](epoch cluster.Epoch, message *T) (frame net.Buffers, size int64) {
	var chunks [][]byte
	if b := bulkOf(message); b != nil {
		chunks = b.Chunks
	}
	encoded := codec.Encode(message)
	head := make([]byte, 0, headerBytes+chunkLengthBytes*len(chunks)+len(encoded))
	head = binary.BigEndian.AppendUint64(head, uint64(epoch))
	head = binary.BigEndian.AppendUint32(head, uint32(len(encoded)))
	head = binary.BigEndian.AppendUint32(head, uint32(len(chunks)))
	for _, chunk := range chunks {
		head = binary.BigEndian.AppendUint32(head, uint32(len(chunk)))
		size += int64(len(chunk))
	}
	head = append(head, encoded...)
	size += int64(len(head))
	return append(net.Buffers{head}, chunks...), size
}

// readFrame reads a frame of the given size into message, whose chunks the
// caller then releases.
func readFrame[T any](r io.Reader, size int64, message *T) (cluster.Epoch, error) {
	if size < headerBytes || size > MaxFrameBytes {
		return 0, errFrame
	}
	frame := buffer.Get(int(size))
	if _, err := io.ReadFull(r, frame); err != nil {
		return 0, err
	}
	epoch, chunks, err := decode(frame, message)
	if b := bulkOf(message); b != nil && err == nil {
		b.Chunks = chunks
		b.pooled = [][]byte{frame} // the chunks point into it
	} else {
		buffer.Put(frame)
	}
	return epoch, err
}

// decode parses a frame of at least headerBytes. The chunks that it returns point into the frame.
func decode[T any](frame []byte, message *T) (cluster.Epoch, [][]byte, error) {
	epoch := cluster.Epoch(binary.BigEndian.Uint64(frame))
	messageBytes := int64(binary.BigEndian.Uint32(frame[messageLengthOffset:]))
	chunkCount := int64(binary.BigEndian.Uint32(frame[chunkCountOffset:]))

	messageStart := headerBytes + chunkLengthBytes*chunkCount
	chunksStart := messageStart + messageBytes
	if chunkCount > MaxChunks || chunksStart > int64(len(frame)) {
		return 0, nil, errFrame
	}
	chunks, err := splitChunks(frame[headerBytes:messageStart], frame[chunksStart:])
	if err != nil {
		return 0, nil, err
	}
	return epoch, chunks, codec.Decode(frame[messageStart:chunksStart], message)
}

// splitChunks cuts data into chunks of the encoded lengths, which must add up to all of it.
func splitChunks(lengths, data []byte) ([][]byte, error) {
	chunks := make([][]byte, len(lengths)/chunkLengthBytes)
	for i := range chunks {
		n := int64(binary.BigEndian.Uint32(lengths[chunkLengthBytes*i:]))
		if n > int64(len(data)) {
			return nil, errFrame
		}
		if n > 0 { // a missing chunk stays nil
			chunks[i] = data[:n:n]
			data = data[n:]
		}
	}
	if len(data) > 0 {
		return nil, errFrame
	}
	return chunks, nil
}
