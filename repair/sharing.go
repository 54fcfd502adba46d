package repair

import (
	"sync"

	"github.com/strew/strew/internal/base/errkind"
)

// A Point is a point of a stored design, numbered from 0. Its subshare is the
// dealing's polynomial at x = point + 1.
type Point uint8

// A Sharing is a (τ, n) threshold scheme whose seats can be repaired: a design
// of at most 255 points and 1,024 seats over Shamir's scheme. It is immutable
// and safe for concurrent use. Methods that take a seat panic if there is no
// such seat.
type Sharing struct {
	design *Design
	powers func() [][]byte // powers()[j][point] is (point + 1)^j, for j < σ
}

type sharingKey struct {
	spec         Spec
	n, threshold int
}

var sharings memo[sharingKey, *Sharing]

// NewSharing returns the sharing whose design is [NewDesign](spec, n,
// threshold), for 1 ≤ threshold ≤ n. Results are remembered, so a repeated call
// costs one map look-up.
func NewSharing(spec Spec, n, threshold int) (*Sharing, error) {
	if len(spec) > maxStoredSpecBytes {
		return nil, errkind.Invalid.Errorf("the design takes %d bytes to write out, and a stored one at most %d; use a smaller design", len(spec), maxStoredSpecBytes)
	}
	return sharings.get(sharingKey{spec, n, threshold}, buildSharing)
}

// maxStoredSpecBytes bounds what every record of a bucket repeats.
const maxStoredSpecBytes = 64 << 10

func buildSharing(key sharingKey) (*Sharing, error) {
	if err := checkStored(key.n, key.threshold); err != nil {
		return nil, err
	}
	tooLarge := func(spec Spec, points int) error {
		return errkind.Invalid.Errorf("%s with %d seats and threshold %d has %d points, and a stored design has at most %d; use a smaller design",
			spec, key.n, key.threshold, points, maxStoredPoints)
	}
	// The largest designs take a second to build, so they are refused by name.
	if e, err := parseEntry(string(key.spec)); err == nil && e.v > maxStoredPoints {
		return nil, tooLarge(e.spec, e.v)
	}
	d, err := NewDesign(key.spec, key.n, key.threshold)
	if err != nil {
		return nil, err
	}
	if d.Points() > maxStoredPoints {
		return nil, tooLarge(d.spec, d.Points())
	}
	return &Sharing{d, sync.OnceValue(func() [][]byte { return powerTable(d.sigma, d.Points()) })}, nil
}

func checkStored(n, threshold int) error {
	if n > maxSeats {
		return errkind.Invalid.Errorf("a stored design cannot have %d seats; use at most %d", n, maxSeats)
	}
	return checkThreshold(n, threshold)
}

// Design returns the sharing's design.
func (s *Sharing) Design() *Design { return s.design }

// Spec returns the design's canonical name.
func (s *Sharing) Spec() Spec { return s.design.spec }

// Seats returns n.
func (s *Sharing) Seats() int { return s.design.Seats() }

// Threshold returns τ, the number of seats that rebuild the secret.
func (s *Sharing) Threshold() int { return s.design.threshold }

// Sigma returns σ, the number of subshares that rebuild the secret.
func (s *Sharing) Sigma() int { return s.design.sigma }

// Points returns the number of subshares in a dealing.
func (s *Sharing) Points() int { return s.design.Points() }

// Block returns the points whose subshares a seat keeps, ascending.
func (s *Sharing) Block(seat int) []Point {
	block := make([]Point, len(s.design.blocks[seat]))
	for i, x := range s.design.blocks[seat] {
		block[i] = Point(x)
	}
	return block
}
