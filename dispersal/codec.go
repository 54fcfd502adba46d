package dispersal

import (
	"errors"
	"fmt"
	"sync"

	"github.com/klauspost/reedsolomon"
)

// MaxPieces is the most pieces that a Codec makes. Beyond it the library turns
// to another code, whose pieces are not compatible.
const MaxPieces = 256

// ErrTooFewPieces means that fewer than m pieces were given to rebuild from.
var ErrTooFewPieces = errors.New("too few pieces")

// A Codec is a systematic Reed-Solomon code over GF(2^8): pieces 0 to m − 1 are
// the data itself. Piece i depends on m and the data but not on n, so n can
// grow without rewriting a piece. A Codec is safe for concurrent use and works
// on its caller's goroutine.
//
// It cannot tell a damaged piece from a sound one: verify pieces first.
type Codec struct {
	m, n    int
	encoder reedsolomon.Encoder
}

// codecs holds a *Codec for each Scheme, because an encoder is costly to build
// and remembers the matrices it has inverted.
var codecs sync.Map

// widestRemembering bounds the n of a codec that remembers them. It keeps one for
// each pattern of missing pieces, and a wider code has too many of those.
const widestRemembering = 15

// NewCodec returns the codec for 1 ≤ m ≤ n ≤ MaxPieces. Calls after the first
// for a pair are cheap.
func NewCodec(m, n int) (*Codec, error) {
	if c, ok := codecs.Load(Scheme{m, n}); ok {
		return c.(*Codec), nil
	}
	if m < 1 || m > n || n > MaxPieces {
		return nil, fmt.Errorf("there is no codec for (%d, %d): it takes 1 ≤ m ≤ n ≤ %d", m, n, MaxPieces)
	}
	encoder, err := reedsolomon.New(m, n-m, reedsolomon.WithMaxGoroutines(1), reedsolomon.WithInversionCache(n <= widestRemembering))
	if err != nil {
		return nil, fmt.Errorf("build the codec for (%d, %d): %w", m, n, err)
	}
	c, _ := codecs.LoadOrStore(Scheme{m, n}, &Codec{m, n, encoder})
	return c.(*Codec), nil
}

// Encode takes n slices of one length, of which the first m are the data, and
// fills the others. The length may be 0.
func (c *Codec) Encode(pieces [][]byte) error {
	if len(pieces) != c.n {
		return fmt.Errorf("encode: got %d pieces for a codec of %d", len(pieces), c.n)
	}
	for i, piece := range pieces {
		if len(piece) != len(pieces[0]) {
			return fmt.Errorf("encode: piece %d has %d bytes and piece 0 has %d", i, len(piece), len(pieces[0]))
		}
	}
	if c.m == c.n || len(pieces[0]) == 0 {
		return nil
	}
	return c.encoder.Encode(pieces)
}

// Rebuild fills in each missing piece i, data or parity, for which wanted[i] is
// true, and leaves the others as they are. A piece is missing if its length is
// 0; its capacity is used if that suffices. Both slices have n elements.
//
// If a wanted piece is missing and fewer than m are present, the error is
// ErrTooFewPieces and nothing has changed.
func (c *Codec) Rebuild(pieces [][]byte, wanted []bool) error {
	if len(pieces) != c.n || len(wanted) != c.n {
		return fmt.Errorf("rebuild: got %d pieces and %d flags for a codec of %d", len(pieces), len(wanted), c.n)
	}
	present, size, work := 0, 0, false
	for i, piece := range pieces {
		switch {
		case len(piece) == 0:
			work = work || wanted[i]
		case present > 0 && len(piece) != size:
			return fmt.Errorf("rebuild: piece %d has %d bytes and those before it have %d", i, len(piece), size)
		default:
			present, size = present+1, len(piece)
		}
	}
	if !work {
		return nil
	}
	if present < c.m {
		return fmt.Errorf("rebuild: %w: %d of the %d needed", ErrTooFewPieces, present, c.m)
	}
	return c.encoder.ReconstructSome(pieces, wanted)
}
