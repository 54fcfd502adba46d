package seats

import (
	"io"

	"github.com/strew/strew/internal/base/buffer"
	"github.com/strew/strew/internal/model/format"
)

// A chunker cuts a stream into chunks. It reads one ahead, because the last chunk
// is sealed as such. An empty stream has one empty chunk.
type chunker struct {
	src   io.Reader
	size  int
	ahead []byte // the chunk after the one last returned; nil at first
	ended bool   // src has returned io.EOF
}

// next returns a chunk with room for its tag and checksum.
func (c *chunker) next() (chunk []byte, last bool, err error) {
	chunk = c.ahead
	if chunk == nil {
		chunk, err = c.read()
		if err != nil {
			return nil, false, err
		}
	}
	if c.ended {
		return chunk, true, nil
	}

	c.ahead, err = c.read()
	if err != nil {
		return chunk, false, err
	}
	if len(c.ahead) == 0 { // the stream ended exactly with this chunk
		buffer.Put(c.ahead)
		return chunk, true, nil
	}
	return chunk, false, nil
}

// read returns a full chunk, or what is left of the stream. It does not use
// io.ReadFull, whose error for a short last chunk is also that of a source that
// was cut short.
func (c *chunker) read() ([]byte, error) {
	chunk := buffer.Get(c.size + format.TagBytes + format.ChecksumBytes)[:0]
	for len(chunk) < c.size && !c.ended {
		n, err := c.src.Read(chunk[len(chunk):c.size])
		chunk = chunk[:len(chunk)+n]
		if err == io.EOF {
			c.ended = true
		} else if err != nil {
			return nil, err
		}
	}
	return chunk, nil
}
