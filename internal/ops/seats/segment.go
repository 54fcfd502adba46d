package seats

import (
	"sync/atomic"

	"github.com/strew/strew/internal/base/buffer"
	"github.com/strew/strew/internal/model/format"
)

// The most that a segment carries over a fast link, for one seat and for all.
const (
	maxSegmentSeatBytes = 4 << 20
	maxSegmentBytes     = 16 << 20
)

// SegmentSeatBytes is how much of a piece a holder is sent, and syncs, at a time
// over a fast link.
func SegmentSeatBytes(n int) int { return min(maxSegmentSeatBytes, maxSegmentBytes/n) }

// A Segment is one request's worth of chunks for every seat.
type Segment struct {
	spans  [][]format.Span // by seat
	chunks [][][]byte      // by seat, in the order of its spans
	bytes  int
	refs   atomic.Int32
}

func newSegment(seats int) *Segment {
	return &Segment{spans: make([][]format.Span, seats), chunks: make([][][]byte, seats)}
}

// add appends a chunk to its seat's, and writes its checksum into the room at its end.
func (s *Segment) add(key format.Key, h format.Holding, index uint32, chunk []byte) {
	h.Stamp(key, index, chunk)
	spans := s.spans[h.Seat]
	if len(spans) == 0 || spans[len(spans)-1].Holding != h {
		spans = append(spans, format.Span{Holding: h, First: index})
	}
	spans[len(spans)-1].Count++
	s.spans[h.Seat] = spans
	s.chunks[h.Seat] = append(s.chunks[h.Seat], chunk)
	s.bytes += len(chunk)
}

// retain keeps the chunks from being recycled until the matching release. A
// request to a straggler may still be reading them after the upload has moved on.
func (s *Segment) retain() { s.refs.Add(1) }

// release recycles the chunks if nothing else retains them.
func (s *Segment) release() {
	if s.refs.Add(-1) > 0 {
		return
	}
	for _, chunks := range s.chunks {
		for _, chunk := range chunks {
			buffer.Put(chunk)
		}
	}
}
