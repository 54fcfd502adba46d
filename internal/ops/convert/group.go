package convert

import (
	"bytes"
	"slices"

	"github.com/strew/strew/dispersal"
	"github.com/strew/strew/internal/model/format"
)

// A groupCoder checks and computes the pieces of one group at a time. Pieces are by seat,
// with nil for a missing one. What it returns lasts until its next call, and no longer than
// the pieces that it was given.
type groupCoder struct {
	m       int
	codec   *dispersal.Codec
	all     []bool   // wants every piece rebuilt
	scratch [][]byte // by seat
}

func newGroupCoder(m, n int) (*groupCoder, error) {
	codec, err := dispersal.NewCodec(m, n)
	return &groupCoder{m: m, codec: codec, all: slices.Repeat([]bool{true}, n), scratch: make([][]byte, n)}, err
}

// present returns the seats whose pieces are there.
func present(pieces [][]byte) (seats []int) {
	for seat, piece := range pieces {
		if piece != nil {
			seats = append(seats, seat)
		}
	}
	return seats
}

// complete computes all n pieces from those of the first m of the trusted seats. It returns
// nil unless those of the other trusted seats are among them.
func (g *groupCoder) complete(pieces [][]byte, trusted []int) ([][]byte, error) {
	size := len(pieces[trusted[0]])
	whole := make([][]byte, len(g.all))
	for seat := range whole {
		if slices.Contains(trusted[:g.m], seat) {
			whole[seat] = pieces[seat]
		} else {
			whole[seat] = g.buffer(seat, size)[:0]
		}
	}
	if err := g.codec.Rebuild(whole, g.all); err != nil {
		return nil, err
	}
	for _, seat := range trusted[g.m:] {
		if !bytes.Equal(whole[seat], pieces[seat]) {
			return nil, nil
		}
	}
	return whole, nil
}

// correct is complete for at least m pieces of which one may be wrong. Finding that one
// takes m + 2, so that the rest still check each other. No other seat can then be left out
// to the same effect: both results would share m pieces, and so be the same.
func (g *groupCoder) correct(pieces [][]byte) ([][]byte, error) {
	have := present(pieces)
	whole, err := g.complete(pieces, have)
	if whole != nil || err != nil || len(have) < g.m+2 {
		return whole, err
	}
	for wrong := range have {
		others := slices.Concat(have[:wrong], have[wrong+1:])
		if whole, err := g.complete(pieces, others); whole != nil || err != nil {
			return whole, err
		}
	}
	return nil, nil
}

// encode returns the n pieces of a group's sealed chunks. Each data piece is an m-th of
// them, which in a full group is one chunk, and is padded with zeros.
func (g *groupCoder) encode(sealed []byte, pieceBytes int) ([][]byte, error) {
	pieces := make([][]byte, len(g.all))
	for seat := range pieces {
		pieces[seat] = g.buffer(seat, pieceBytes)
	}
	for _, piece := range pieces[:g.m] {
		filled := copy(piece, sealed)
		clear(piece[filled:])
		sealed = sealed[filled:]
	}
	return pieces, g.codec.Encode(pieces)
}

func (g *groupCoder) buffer(seat, size int) []byte {
	g.scratch[seat] = slices.Grow(g.scratch[seat][:0], size)[:size]
	return g.scratch[seat]
}

// sealedChunks is the reverse of encode. It returns the group's data pieces without their
// padding, which laid end to end are its sealed chunks.
func sealedChunks(layout format.Layout, group uint32, pieces [][]byte) [][]byte {
	data := slices.Clone(pieces[:layout.M])
	left := layout.SealedBytes(group)
	for i, piece := range data {
		data[i] = piece[:min(len(piece), left)]
		left -= len(data[i])
	}
	return data
}
