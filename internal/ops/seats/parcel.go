// Package seats moves the chunks of a version between a process and its holders.
// Storing is seal, disperse, send; reading is fetch, rebuild, open.
package seats

import (
	"crypto/rand"
	"sync/atomic"

	"github.com/strew/strew/internal/base/buffer"
	"github.com/strew/strew/internal/model/format"
)

// A Segment is one request's worth of chunks for every seat.
type Segment struct {
	spans  [][]format.Span // by seat
	chunks [][][]byte      // by seat, in the order of its spans
	bytes  int
	users  atomic.Int32
}

func newSegment(seats int) *Segment {
	return &Segment{spans: make([][]format.Span, seats), chunks: make([][][]byte, seats)}
}

// add stamps a chunk, which has room for its checksum, and appends it to its seat's.
func (p *Segment) add(key format.Key, h format.Holding, index uint32, chunk []byte) {
	h.Stamp(key, index, chunk)
	spans := p.spans[h.Seat]
	if len(spans) == 0 || spans[len(spans)-1].Holding != h {
		spans = append(spans, format.Span{Holding: h, First: index})
	}
	spans[len(spans)-1].Count++
	p.spans[h.Seat], p.chunks[h.Seat] = spans, append(p.chunks[h.Seat], chunk)
	p.bytes += len(chunk)
}

func (p *Segment) hold() { p.users.Add(1) }

// drop recycles the chunks when the last request is done with them.
func (p *Segment) drop() {
	if p.users.Add(-1) > 0 {
		return
	}
	for _, chunks := range p.chunks {
		for _, chunk := range chunks {
			buffer.Put(chunk)
		}
	}
}

// Deal shares a secret under the version's dealing, and returns each seat's subshares.
func Deal(key format.Key, v *format.Version, secret []byte) (*Segment, error) {
	sharing := v.Sharing()
	subshares, err := sharing.Deal(secret, rand.Reader)
	if err != nil {
		return nil, err
	}
	parcel := newSegment(len(v.Holders))
	for seat := range v.Holders {
		holding := v.Subshares(seat).Holding
		for i, point := range sharing.Block(seat) {
			parcel.add(key, holding, uint32(i), withChecksumRoom(subshares[point]))
		}
	}
	return parcel, nil
}

func withChecksumRoom(payload []byte) []byte {
	chunk := buffer.Get(len(payload) + format.ChecksumBytes)
	copy(chunk, payload)
	return chunk
}
