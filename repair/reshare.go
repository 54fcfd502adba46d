package repair

import (
	"fmt"
	"io"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
)

// A Resharing makes a new dealing of a secret from an old one, without assembling the
// secret (Desmedt and Jajodia, 1997). The two may differ in design, n and τ.
//
//  1. σ points of the old dealing are divided among some seats, the contributors.
//  2. Each contributor makes a [Contribution]. It weights its subshares by their Lagrange
//     coefficients, so that the contributors' sums add up to the secret, and deals its
//     sum under the new design.
//  3. The new subshare of a point is the XOR of what the contributors have for it.
//  4. [Resharing.Check] compares the two dealings under a mask.
//
// No τ − 1 old seats have σ points, so some contributor is not among them. Its polynomials
// hide the secret from anyone who has fewer than τ seats of each dealing, with all that was
// sent to those seats, and all the masked subshares.
//
// A Resharing is immutable and safe for concurrent use.
type Resharing struct {
	from, to     *Sharing
	contributors []SeatPoints
	weights      map[Point]byte
}

// SeatPoints is some of the points of a seat's block.
type SeatPoints struct {
	Seat   int
	Points []Point
}

// NewResharing chooses the contributors among the available subshares, and prefers the
// earlier seats. Given its own contributors, it chooses those again. If there are fewer
// than σ points, the error matches [ErrTooFew].
func NewResharing(from, to *Sharing, available []SeatPoints) (*Resharing, error) {
	r := &Resharing{from: from, to: to, weights: map[Point]byte{}}
	var chosen []Point
	for i, offer := range available {
		repeated := slices.ContainsFunc(available[:i], func(o SeatPoints) bool { return o.Seat == offer.Seat })
		if repeated || !from.hasPoints(offer.Seat, offer.Points...) {
			return nil, errkind.Invalid.Errorf("seat %d is listed twice, or with a point that is not in its block", offer.Seat)
		}
		taken := SeatPoints{Seat: offer.Seat}
		for _, point := range offer.Points {
			if len(chosen) < from.Sigma() && !slices.Contains(chosen, point) {
				chosen = append(chosen, point)
				taken.Points = append(taken.Points, point)
			}
		}
		if len(taken.Points) > 0 {
			r.contributors = append(r.contributors, taken)
		}
	}
	if len(chosen) < from.Sigma() {
		return nil, fmt.Errorf("%w: %d of the %d needed", ErrTooFew, len(chosen), from.Sigma())
	}
	for i, weight := range weightsAt(0, chosen) {
		r.weights[chosen[i]] = weight
	}
	return r, nil
}

// hasPoints reports whether there is such a seat, and its block has all the points.
func (s *Sharing) hasPoints(seat int, points ...Point) bool {
	if seat < 0 || seat >= s.Seats() {
		return false
	}
	block := s.Block(seat)
	return !slices.ContainsFunc(points, func(p Point) bool { return !slices.Contains(block, p) })
}

// weightsAt returns the weights that take a polynomial's values at the points to its value
// at x, which is not one of theirs.
func weightsAt(x byte, points []Point) []byte {
	shifted := make([]byte, len(points))
	for i, point := range points {
		shifted[i] = (byte(point) + 1) ^ x
	}
	return lagrangeWeights(shifted)
}

// Contributors returns the contributors, each with the points that fall to it. Whole seats
// make τ of them.
func (r *Resharing) Contributors() []SeatPoints {
	contributors := slices.Clone(r.contributors)
	for i := range contributors {
		contributors[i].Points = slices.Clone(contributors[i].Points)
	}
	return contributors
}

// A Contribution is what one contributor has for the holders, indexed by Point. A holder
// must get only the points of its own block, and all holders must get theirs from the same
// Contribution.
type Contribution struct {
	Subshares [][]byte // of the new design
	// The masks are two dealings of one random value: under the new design, and under the old.
	NewMasks, OldMasks [][]byte
}

// Contribute makes a contributor's contribution from its old subshares. Secrecy rests on
// random, which should be crypto/rand.Reader.
func (r *Resharing) Contribute(seat int, subshares map[Point][]byte, random io.Reader) (c Contribution, err error) {
	sum, err := r.weightedSumOf(seat, subshares)
	if err != nil {
		return c, err
	}
	defer clear(sum)
	mask := make([]byte, len(sum))
	defer clear(mask)
	if _, err := io.ReadFull(random, mask); err != nil {
		return c, fmt.Errorf("read random bytes for a mask: %w", err)
	}
	if c.Subshares, err = r.to.evaluate(sum, random); err != nil {
		return Contribution{}, err
	}
	if c.NewMasks, err = r.to.evaluate(mask, random); err != nil {
		return Contribution{}, err
	}
	if c.OldMasks, err = r.from.evaluate(mask, random); err != nil {
		return Contribution{}, err
	}
	return c, nil
}

// weightedSumOf returns a contributor's term of the secret.
func (r *Resharing) weightedSumOf(seat int, subshares map[Point][]byte) ([]byte, error) {
	i := slices.IndexFunc(r.contributors, func(c SeatPoints) bool { return c.Seat == seat })
	if i < 0 {
		return nil, errkind.Invalid.Errorf("seat %d is not a contributor", seat)
	}
	var weights []byte
	var ys [][]byte
	for _, point := range r.contributors[i].Points {
		y := subshares[point]
		if len(y) == 0 {
			return nil, fmt.Errorf("%w: seat %d lacks that of point %d", ErrTooFew, seat, point)
		}
		weights, ys = append(weights, r.weights[point]), append(ys, y)
		if len(y) != len(ys[0]) {
			return nil, fmt.Errorf("%w: the subshare of point %d has %d bytes", ErrWrongSecret, point, len(y))
		}
	}
	return combine(weights, ys), nil
}
