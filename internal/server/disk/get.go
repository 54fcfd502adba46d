package disk

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"sync"
	"syscall"

	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/server/disk/table"
)

// Get returns one element for each chunk of the spans, in a slice from alloc,
// or nil where the chunk is missing or damaged. A slice that alloc gave for a
// chunk that proves damaged is dropped. Released holdings are served, and
// their grace period starts again.
func (s *Store) Get(key format.Key, spans []format.Span, alloc func(n int) []byte) ([][]byte, error) {
	var chunks [][]byte
	r := chunkReader{s: s, alloc: alloc, serveReleased: true}
	if err := r.readSpans(key, spans, func(chunk []byte) { chunks = append(chunks, chunk) }); err != nil {
		return nil, err
	}
	return chunks, nil
}

// Verify reports for each chunk of the spans whether it is whole. Those of a
// released holding are not.
func (s *Store) Verify(key format.Key, spans []format.Span) ([]bool, error) {
	var whole []bool
	r, done := s.verifier()
	defer done()
	if err := r.readSpans(key, spans, func(chunk []byte) { whole = append(whole, chunk != nil) }); err != nil {
		return nil, err
	}
	return whole, nil
}

// A chunkReader reads and checks chunks. It keeps one bulk file open at a time,
// and none between calls.
type chunkReader struct {
	s             *Store
	alloc         func(n int) []byte
	serveReleased bool // whether released holdings are read, or count as missing

	id   fileID
	file *os.File
}

var scratch = sync.Pool{New: func() any { return new([MaxChunkBytes]byte) }}

// verifier returns a reader whose chunks all share one buffer.
func (s *Store) verifier() (r *chunkReader, done func()) {
	buffer := scratch.Get().(*[MaxChunkBytes]byte)
	r = &chunkReader{s: s, alloc: func(n int) []byte { return buffer[:n] }}
	return r, func() {
		r.close()
		scratch.Put(buffer)
	}
}

func (r *chunkReader) close() {
	if r.file != nil {
		_ = r.file.Close() // it was only read
		r.file = nil
	}
}

// A source is where the main file has a chunk: in its own row, or at a place.
type source struct {
	inline []byte // a copy
	at     place
}

func (c source) missing() bool { return c.inline == nil && c.at == place{} }

func (r *chunkReader) readSpans(key format.Key, spans []format.Span, take func(chunk []byte)) error {
	if err := r.s.beginCall(); err != nil {
		return err
	}
	defer r.s.calls.Done()
	defer r.close()
	if _, err := checkSpans(key, spans, MaxGetChunks); err != nil {
		return err
	}
	for _, span := range spans {
		for span.Count > 0 {
			part := span
			part.Count = min(span.Count, rowsPerCommit)
			if err := r.readSpan(key, part, take); err != nil {
				return err
			}
			span.First += part.Count
			span.Count -= part.Count
		}
	}
	return nil
}

func (r *chunkReader) readSpan(key format.Key, span format.Span, take func(chunk []byte)) error {
	sources, err := r.lookUp(key, span)
	if err != nil {
		return err
	}
	var bad []placedChunk
	for i, from := range sources {
		parsed := chunkOf(key, span.Holding, span.First+uint32(i))
		var chunk []byte
		for !from.missing() {
			chunk, err = r.read(parsed, from)
			if err != nil {
				return err
			}
			if chunk != nil {
				break
			}
			// It may have been moved or overwritten since it was looked up. It is
			// damaged only if the main file still gives the same source.
			again, err := r.lookUp(key, format.Span{Holding: span.Holding, First: parsed.index, Count: 1})
			if err != nil {
				return err
			}
			if again[0].at == from.at && bytes.Equal(again[0].inline, from.inline) {
				bad = append(bad, placedChunk{parsed, from.at})
				break
			}
			from = again[0]
		}
		take(chunk)
	}
	// If this fails, the answer stands, and the next read tries again.
	_ = r.s.recordDamage(bad)
	return nil
}

// lookUp returns the source of each chunk of a span.
func (r *chunkReader) lookUp(key format.Key, span format.Span) ([]source, error) {
	sources := make([]source, span.Count)
	return sources, r.s.read(func(v *table.View) {
		var h *holding
		if v.Try(func() { h = loadHolding(v, key, span.Holding) }) != nil {
			// The holding's row is damaged, in a read-only store. Its chunk rows may be
			// whole, and locate looks for them only if inBulk is not zero.
			h = &holding{rowKey: holdingKey(key, span.Holding), inBulk: 1}
		}
		if h.released != 0 {
			if !r.serveReleased {
				return
			}
			r.s.releasedReads.note(h.rowKey, r.s.now())
		}
		for i := range sources {
			index := span.First + uint32(i)
			if at, ok := h.findInline(index); ok {
				sources[i].inline = append([]byte{}, h.inline[at].bytes...)
			} else {
				_ = v.Try(func() { sources[i].at, _ = h.locate(v, index) }) // it stays missing
			}
		}
	})
}

// read returns nil for a chunk that is damaged. It returns an error only for a
// failure that may pass, such as a lack of file descriptors.
func (r *chunkReader) read(parsed parsedKey, from source) ([]byte, error) {
	if from.inline != nil {
		if !parsed.holding.Verify(parsed.key, parsed.index, from.inline) {
			return nil, nil
		}
		return append(r.alloc(len(from.inline))[:0], from.inline...), nil
	}
	var (
		chunk []byte
		err   error
	)
	if r.file == nil || r.id != from.at.file {
		r.close()
		r.id = from.at.file
		r.file, err = os.Open(r.s.bulkPath(r.id))
	}
	if err == nil {
		chunk = r.alloc(from.at.bytes)[:from.at.bytes]
		_, err = r.file.ReadAt(chunk, from.at.offset)
	}
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, io.EOF), errors.Is(err, syscall.EIO), errors.Is(err, syscall.EBADMSG):
		return nil, nil
	case err != nil || !parsed.holding.Verify(parsed.key, parsed.index, chunk):
		return nil, err
	}
	return chunk, nil
}

// recordDamage drops chunks that are damaged, unless they have been stored anew.
// A chunk with the zero place is in its holding's row.
func (s *Store) recordDamage(bad []placedChunk) error {
	if len(bad) == 0 {
		return nil
	}
	var dropped int64
	err := s.update(0, func(b *batch) error {
		for _, c := range bad {
			h := loadHolding(b, c.key, c.holding)
			if b.stillDamaged(h, c) {
				b.dropChunk(h, c.index)
				b.saveHolding(h)
				dropped++
			}
		}
		return nil
	})
	if err == nil && dropped > 0 {
		s.damagedChunks.Add(dropped)
		s.options.Log.Warn("chunks are damaged, and will be rebuilt from other nodes",
			"chunks", dropped, "bucket", bad[0].key.Bucket, "first", bad[0].key.Name)
	}
	return err
}

// stillDamaged reports whether a chunk that a read found damaged is still at the same
// place, or is in its holding's row and fails its checksum.
func (b *batch) stillDamaged(h *holding, c placedChunk) bool {
	if at, ok := h.locate(b, c.index); ok && at == c.at {
		return true
	}
	i, ok := h.findInline(c.index)
	return ok && !c.holding.Verify(c.key, c.index, h.inline[i].bytes)
}
