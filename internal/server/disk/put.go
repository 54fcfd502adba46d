package disk

import (
	"math"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
)

// Limits of one call.
const (
	MaxPutBytes  = 64 << 20
	MaxPutChunks = 1 << 14
	MaxGetChunks = 1 << 20 // also of Verify
	MaxSpans     = 1 << 15
)

// checkSpans checks a call's name and spans, and returns the number of their chunks.
func checkSpans(key format.Key, spans []format.Span, limit int) (int, error) {
	var total int64
	for _, span := range spans {
		if kind := span.Holding.Kind; kind != format.Piece && kind != format.Subshares {
			return 0, errkind.Invalid.Errorf("no holding is of kind %d", kind)
		}
		if int64(span.First)+int64(span.Count) > math.MaxUint32 {
			return 0, errkind.Invalid.Errorf("a span reaches past the last chunk that a holding can have")
		}
		total += int64(span.Count)
	}
	if len(spans) > MaxSpans || total > int64(limit) {
		return 0, errkind.Invalid.Errorf("%d spans of %d chunks are too many; send at most %d of %d at a time", len(spans), total, MaxSpans, limit)
	}
	return int(total), checkName(key.Name)
}

// Put stores the chunks of the spans, which come in order, and returns how many
// each span's holding then has. It raises each holding's lease, restarts its
// idle time and undoes a release; a span without chunks does only that.
//
// Chunks for a bucket that the stored map lacks are refused with
// errkind.NotFound, because Maintain would delete them.
func (s *Store) Put(key format.Key, lease register.Ballot, spans []format.Span, chunks [][]byte) (held []uint32, err error) {
	if err := s.beginCall(); err != nil {
		return nil, err
	}
	defer s.calls.Done()
	if s.main == nil {
		return nil, ErrReadOnly
	}
	large, smallBytes, err := splitChunks(key, spans, chunks)
	if err != nil {
		return nil, err
	}
	if len(chunks) > 0 {
		release, err := s.claim(putBytes(key, spans, large, smallBytes), s.admit)
		if err != nil {
			return nil, err
		}
		defer release()
	}
	places, done, err := s.appendChunks(large)
	if err != nil {
		return nil, err
	}
	defer done()

	err = s.update(smallBytes, func(b *batch) error {
		if len(chunks) > 0 && b.newest != nil && b.newest.Bucket(key.Bucket) == nil {
			return errkind.NotFound.Errorf("the bucket is not in this node's map")
		}
		held = b.putSpans(key, lease, spans, chunks, places)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return held, nil
}

// putSpans writes the rows of a Put, and returns how many chunks each span's holding
// then has. places says where the large chunks were appended, in their order.
func (b *batch) putSpans(key format.Key, lease register.Ballot, spans []format.Span, chunks [][]byte, places []place) []uint32 {
	counts := make(map[format.Holding]uint32, len(spans))
	for _, span := range spans {
		h := loadHolding(b, key, span.Holding)
		if !h.exists && span.Count == 0 {
			continue // renewing a lease creates no holding
		}
		for i, chunk := range chunks[:span.Count] {
			index := span.First + uint32(i)
			if isInline(index, chunk) {
				b.setInline(h, index, chunk)
			} else {
				b.setInBulk(h, index, places[0])
				places = places[1:]
			}
		}
		chunks = chunks[span.Count:]
		h.lease = register.Max(h.lease, lease)
		h.touched = b.now
		h.released = 0
		b.saveHolding(h)
		counts[h.id] = h.chunks()
	}
	// Several spans may name one holding, and each reports its final count.
	held := make([]uint32, len(spans))
	for i, span := range spans {
		held[i] = counts[span.Holding]
	}
	return held
}

// splitChunks checks a Put's limits and checksums. It returns the chunks that go to
// a bulk file, and the size of those that go to the main file.
func splitChunks(key format.Key, spans []format.Span, chunks [][]byte) (large []keyedChunk, smallBytes int, err error) {
	count, err := checkSpans(key, spans, MaxPutChunks)
	if err != nil {
		return nil, 0, err
	}
	if count != len(chunks) {
		return nil, 0, errkind.Invalid.Errorf("the spans have %d chunks, but %d came with them", count, len(chunks))
	}
	total := 0
	for _, span := range spans {
		for i, chunk := range chunks[:span.Count] {
			index := span.First + uint32(i)
			total += len(chunk)
			if len(chunk) > MaxChunkBytes || total > MaxPutBytes {
				return nil, 0, errkind.Invalid.Errorf("a chunk has at most %d bytes, and those sent at a time at most %d", MaxChunkBytes, MaxPutBytes)
			}
			if !span.Holding.Verify(key, index, chunk) {
				return nil, 0, errkind.Invalid.Errorf("chunk %d of seat %d arrived damaged; send it again", index, span.Holding.Seat)
			}
			if isInline(index, chunk) {
				smallBytes += len(chunk)
			} else {
				large = append(large, keyedChunk{chunkOf(key, span.Holding, index).chunkKey(), chunk})
			}
		}
		chunks = chunks[span.Count:]
	}
	return large, smallBytes, nil
}

// putBytes returns about how much a Put adds to the files. With a long name and
// short chunks, most of that is keys.
func putBytes(key format.Key, spans []format.Span, large []keyedChunk, smallBytes int) int64 {
	const (
		keysPerChunk = 3 // in its bulk file, its chunk row and its owner row
		slack        = 2 // pages may be half empty
	)
	rowBytes := slack * (len(holdingKey(key, format.Holding{})) + rowOverheadBytes)
	bytes := smallBytes + (len(spans)+keysPerChunk*len(large))*rowBytes
	for _, c := range large {
		bytes += len(c.chunk)
	}
	return int64(bytes)
}

// Release takes a holding out of scans and digests, unless its lease is above
// fence. Maintain deletes it once the grace period has passed.
func (s *Store) Release(key format.Key, id format.Holding, fence register.Ballot) error {
	if err := s.beginCall(); err != nil {
		return err
	}
	defer s.calls.Done()
	if err := checkName(key.Name); err != nil {
		return err
	}
	return s.update(0, func(b *batch) error {
		h := loadHolding(b, key, id)
		fenced := !fence.Less(h.lease)
		if h.exists && h.released == 0 && fenced {
			h.released = b.now
			b.saveHolding(h)
		}
		return nil
	})
}
