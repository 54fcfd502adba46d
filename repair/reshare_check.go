package repair

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
)

var (
	// ErrWrongOldDealing means that the old subshares of a resharing contradict each other.
	ErrWrongOldDealing = errors.New("the old subshares contradict each other")
	// ErrWrongNewDealing means that the new subshares are not a dealing of the old secret.
	ErrWrongNewDealing = errors.New("the new subshares are not a dealing of the same secret")
)

// A Masked is the XOR of a seat's subshare for a point and all the contributors' masks for
// that point. Together, the masked subshares of both dealings are two random dealings of one
// random value, so they may be shown to anyone.
type Masked struct {
	Seat  int
	Point Point
	Value []byte
}

// Check returns nil only if all the old subshares lie on one polynomial, all the new ones on
// another, and both have the same secret. So it finds any wrong new subshare. It finds a wrong
// old one if the others that are given have σ points. Its errors match [ErrTooFew],
// [ErrWrongOldDealing] or [ErrWrongNewDealing].
func (r *Resharing) Check(old, next []Masked) error {
	before, err := r.from.constantOf(old, ErrWrongOldDealing)
	if err != nil {
		return err
	}
	after, err := r.to.constantOf(next, ErrWrongNewDealing)
	if err != nil {
		return err
	}
	if !bytes.Equal(before, after) {
		return ErrWrongNewDealing
	}
	return nil
}

// WrongSeat returns the old seat that contradicts the others, if there is no other single
// seat that could be to blame.
func (r *Resharing) WrongSeat(old []Masked) (seat int, ok bool) {
	var suspects []int
	for candidate := range r.from.Seats() {
		others := slices.DeleteFunc(slices.Clone(old), func(m Masked) bool { return m.Seat == candidate })
		if _, err := r.from.constantOf(others, ErrWrongOldDealing); !errors.Is(err, ErrWrongOldDealing) {
			suspects = append(suspects, candidate)
		}
	}
	if len(suspects) != 1 {
		return 0, false
	}
	return suspects[0], true
}

// constantOf returns the constant term of the polynomial that has all these values. If there
// is no such polynomial, it returns contradiction.
func (s *Sharing) constantOf(values []Masked, contradiction error) ([]byte, error) {
	var points []Point
	var ys [][]byte
	for _, m := range values {
		if !s.hasPoints(m.Seat, m.Point) {
			return nil, errkind.Invalid.Errorf("seat %d has no point %d", m.Seat, m.Point)
		}
		i := slices.Index(points, m.Point)
		switch {
		case len(m.Value) != len(values[0].Value), i >= 0 && !bytes.Equal(ys[i], m.Value):
			return nil, contradiction
		case i < 0:
			points, ys = append(points, m.Point), append(ys, m.Value)
		}
	}
	sigma := s.Sigma()
	if len(points) < sigma {
		return nil, fmt.Errorf("%w: %d of the %d needed", ErrTooFew, len(points), sigma)
	}
	for i := sigma; i < len(points); i++ {
		predicted := combine(weightsAt(byte(points[i])+1, points[:sigma]), ys[:sigma])
		if !bytes.Equal(predicted, ys[i]) {
			return nil, contradiction
		}
	}
	return combine(weightsAt(0, points[:sigma]), ys[:sigma]), nil
}
