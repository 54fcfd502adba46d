package repair

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
)

const (
	// MaxSecretBytes is the size of the largest secret that can be dealt.
	MaxSecretBytes = 64 << 10
	// DigestBytes is how much longer a subshare is than its secret.
	DigestBytes = 16
)

var (
	// ErrTooFew means that fewer than σ subshares were given.
	ErrTooFew = errors.New("too few subshares to rebuild the secret")
	// ErrWrongSecret means that a subshare is damaged or from another dealing.
	ErrWrongSecret = errors.New("the subshares do not rebuild the secret that was dealt")
)

// Deal shares a secret, and returns one subshare for each point, indexed by
// Point. It appends a digest first, so that a wrong reconstruction is noticed.
// Secrecy rests on random, which should be crypto/rand.Reader.
func (s *Sharing) Deal(secret []byte, random io.Reader) ([][]byte, error) {
	if len(secret) > MaxSecretBytes {
		return nil, errkind.Invalid.Errorf("a secret of %d bytes is too large to share; the limit is %d", len(secret), MaxSecretBytes)
	}
	sum := sha256.Sum256(secret)
	constant := slices.Concat(secret, sum[:DigestBytes])
	defer clear(constant)
	return s.evaluate(constant, random)
}

// evaluate draws a polynomial with this constant term, and returns its value at each point.
func (s *Sharing) evaluate(constant []byte, random io.Reader) ([][]byte, error) {
	// Row j holds the coefficient of x^j for each byte. A row's last word may run
	// into the next row; those lanes are computed and thrown away.
	size := len(constant)
	rows := make([]byte, s.Sigma()*size+7)
	defer clear(rows)
	copy(rows, constant)
	if _, err := io.ReadFull(random, rows[size:s.Sigma()*size]); err != nil {
		return nil, fmt.Errorf("read random bytes for a dealing: %w", err)
	}

	// Separate allocations, so that keeping one subshare keeps no other in memory.
	subshares := make([][]byte, s.Points())
	for point := range subshares {
		subshares[point] = make([]byte, size)
	}
	var (
		coefficient multiples
		values      [maxStoredPoints]uint64
	)
	table := s.powers()
	for at := 0; at < size; at += 8 {
		for j, powers := range table {
			coefficient.fill(binary.LittleEndian.Uint64(rows[j*size+at:]))
			values := values[:len(powers)]
			for point, power := range powers {
				values[point] ^= coefficient.times(power)
			}
		}
		for point, subshare := range subshares {
			putWord(subshare[at:], values[point])
			values[point] = 0
		}
	}
	return subshares, nil
}

// Reconstruct rebuilds the secret from the σ lowest points given, and checks
// and strips its digest. Its errors match [ErrTooFew] or [ErrWrongSecret].
func (s *Sharing) Reconstruct(subshares map[Point][]byte) ([]byte, error) {
	xs, ys := make([]byte, 0, s.Sigma()), make([][]byte, 0, s.Sigma())
	for point := 0; point < s.Points() && len(xs) < s.Sigma(); point++ {
		if y := subshares[Point(point)]; len(y) > 0 {
			xs, ys = append(xs, byte(point+1)), append(ys, y)
		}
	}
	if len(xs) < s.Sigma() {
		return nil, fmt.Errorf("%w: %d of the %d needed", ErrTooFew, len(xs), s.Sigma())
	}
	size := len(ys[0])
	for i, y := range ys {
		if len(y) != size || len(y) < DigestBytes {
			return nil, fmt.Errorf("%w: the subshare of point %d has %d bytes", ErrWrongSecret, xs[i]-1, len(y))
		}
	}

	dealt := combine(lagrangeWeights(xs), ys)
	end := size - DigestBytes
	if sum := sha256.Sum256(dealt[:end]); subtle.ConstantTimeCompare(sum[:DigestBytes], dealt[end:]) != 1 {
		clear(dealt)
		return nil, ErrWrongSecret
	}
	return dealt[:end:end], nil
}

// combine returns the sum of weights[i] · ys[i]. The ys have one length.
func combine(weights []byte, ys [][]byte) []byte {
	words := make([]uint64, len(ys))
	defer clear(words)
	sum := make([]byte, len(ys[0]))
	for at := 0; at < len(sum); at += 8 {
		for i, y := range ys {
			words[i] = word(y[at:])
		}
		putWord(sum[at:], weightedSum(weights, words))
	}
	return sum
}

// word reads up to eight bytes.
func word(b []byte) uint64 {
	if len(b) >= 8 {
		return binary.LittleEndian.Uint64(b)
	}
	var padded [8]byte
	copy(padded[:], b)
	return binary.LittleEndian.Uint64(padded[:])
}

// putWord writes as much of w as fits.
func putWord(b []byte, w uint64) {
	if len(b) >= 8 {
		binary.LittleEndian.PutUint64(b, w)
		return
	}
	for i := range b {
		b[i] = byte(w >> (8 * i))
	}
}
