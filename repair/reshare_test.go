package repair

import (
	"bytes"
	"crypto/subtle"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
)

// A trial is one resharing, carried out as the nodes would.
type trial struct {
	*Resharing
	secret              []byte
	old, next           [][]byte // by point
	oldMasks, nextMasks [][]byte
}

func wholeSeats(s *Sharing, seats []int) (available []SeatPoints) {
	for _, seat := range seats {
		available = append(available, SeatPoints{seat, s.Block(seat)})
	}
	return available
}

func byPoint(subshares [][]byte, points []Point) map[Point][]byte {
	held := map[Point][]byte{}
	for _, point := range points {
		held[point] = subshares[point]
	}
	return held
}

func addTo(sums *[][]byte, values [][]byte) {
	for point, value := range values {
		if point == len(*sums) {
			*sums = append(*sums, make([]byte, len(value)))
		}
		subtle.XORBytes((*sums)[point], (*sums)[point], value)
	}
}

// runTrial deals a secret, lets spoil change the old subshares, and reshares from random seats.
func runTrial(t *testing.T, from, to *Sharing, seed uint64, spoil func(*trial)) *trial {
	t.Helper()
	random := rand.NewChaCha8([32]byte{byte(seed)})
	rng := rand.New(random)
	tr := &trial{secret: make([]byte, rng.IntN(40))}
	_, _ = random.Read(tr.secret)
	var err error
	if tr.old, err = from.Deal(tr.secret, random); err != nil {
		t.Fatal(err)
	}
	if tr.Resharing, err = NewResharing(from, to, wholeSeats(from, rng.Perm(from.Seats()))); err != nil {
		t.Fatal(err)
	}
	if spoil != nil {
		spoil(tr)
	}
	for _, c := range tr.Contributors() {
		made, err := tr.Contribute(c.Seat, byPoint(tr.old, from.Block(c.Seat)), random)
		if err != nil {
			t.Fatal(err)
		}
		addTo(&tr.next, made.Subshares)
		addTo(&tr.nextMasks, made.NewMasks)
		addTo(&tr.oldMasks, made.OldMasks)
	}
	return tr
}

func masked(s *Sharing, subshares, masks [][]byte) (all []Masked) {
	for seat := range s.Seats() {
		for _, point := range s.Block(seat) {
			value := make([]byte, len(masks[point]))
			subtle.XORBytes(value, subshares[point], masks[point])
			all = append(all, Masked{seat, point, value})
		}
	}
	return all
}

func (tr *trial) masked() (old, next []Masked) {
	return masked(tr.from, tr.old, tr.oldMasks), masked(tr.to, tr.next, tr.nextMasks)
}

func someSharings(t *testing.T) (all []*Sharing) {
	for _, size := range [][2]int{{1, 1}, {3, 1}, {3, 2}, {4, 4}, {6, 2}, {6, 3}, {7, 2}, {9, 3}, {12, 2}} {
		all = append(all, chosenSharing(t, size[0], size[1]))
	}
	return all
}

func TestResharingKeepsTheSecret(t *testing.T) {
	for i, from := range someSharings(t) {
		for j, to := range someSharings(t) {
			tr := runTrial(t, from, to, uint64(16*i+j), nil)
			label := fmt.Sprintf("from %s to %s", from.Spec(), to.Spec())
			if got := len(tr.Contributors()); got != from.Threshold() {
				t.Errorf("%s: %d contributors", label, got)
			}
			if err := tr.Check(tr.masked()); err != nil {
				t.Errorf("%s: %v", label, err)
			}
			var points []Point
			for _, seat := range rand.New(rand.NewPCG(uint64(i), uint64(j))).Perm(to.Seats())[:to.Threshold()] {
				points = append(points, to.Block(seat)...)
			}
			if got, err := to.Reconstruct(byPoint(tr.next, points)); err != nil || !bytes.Equal(got, tr.secret) {
				t.Errorf("%s: the new dealing gives %x, %v", label, got, err)
			}
			again, err := NewResharing(from, to, tr.Contributors())
			if err != nil || !reflect.DeepEqual(again.Contributors(), tr.Contributors()) {
				t.Errorf("%s: the contributors are not chosen again: %v", label, err)
			}
		}
	}
}

func TestCheckFindsEveryWrongNewSubshare(t *testing.T) {
	from := chosenSharing(t, 6, 2)
	for _, to := range someSharings(t) {
		tr := runTrial(t, from, to, 1, nil)
		old, next := tr.masked()
		for i := range next {
			last := len(next[i].Value) - 1
			next[i].Value[last] ^= 1
			if err := tr.Check(old, next); !errors.Is(err, ErrWrongNewDealing) {
				t.Errorf("%s, seat %d, point %d: %v", to.Spec(), next[i].Seat, next[i].Point, err)
			}
			next[i].Value[last] ^= 1
		}
	}
}

func TestCheckFindsADealingOfAnotherSecret(t *testing.T) {
	s := chosenSharing(t, 6, 3)
	tr := runTrial(t, s, s, 2, nil)
	for _, subshare := range tr.next {
		subshare[0] ^= 1 // still one polynomial
	}
	if err := tr.Check(tr.masked()); !errors.Is(err, ErrWrongNewDealing) {
		t.Fatal(err)
	}
}

func TestCheckNamesTheWrongOldSeat(t *testing.T) {
	s := chosenSharing(t, 7, 2)
	tr := runTrial(t, s, s, 3, nil)
	for i := range s.Seats() * len(s.Block(0)) {
		old, next := tr.masked()
		old[i].Value[0] ^= 0x80
		if err := tr.Check(old, next); !errors.Is(err, ErrWrongOldDealing) {
			t.Fatal(err)
		}
		if seat, ok := tr.WrongSeat(old); !ok || seat != old[i].Seat {
			t.Errorf("seat %d is wrong, and the answer is %d, %t", old[i].Seat, seat, ok)
		}
	}

	// Two seats that disagree on their common point could each be the wrong one.
	old, _ := tr.masked()
	old = slices.DeleteFunc(old, func(m Masked) bool { return m.Seat > 1 })
	old[0].Value[0] ^= 1
	if seat, ok := tr.WrongSeat(old); ok {
		t.Errorf("of two seats, it blames %d", seat)
	}
}

func TestCheckFindsAWrongSubshareThatWasContributed(t *testing.T) {
	s := chosenSharing(t, 7, 2)
	tr := runTrial(t, s, s, 4, func(tr *trial) { tr.old[tr.Contributors()[0].Points[0]][0] ^= 1 })
	if err := tr.Check(tr.masked()); !errors.Is(err, ErrWrongOldDealing) {
		t.Fatal(err)
	}
}

func TestResharingFromDamagedSeats(t *testing.T) {
	s := chosenSharing(t, 7, 2)
	var available []SeatPoints
	for seat := range s.Seats() {
		available = append(available, SeatPoints{seat, s.Block(seat)[1:]})
	}
	r, err := NewResharing(s, s, available)
	if err != nil || len(r.Contributors()) <= s.Threshold() {
		t.Fatalf("with a subshare of each seat lost: %v", err)
	}
	first := r.Contributors()[0]
	if _, err := r.Contribute(first.Seat, nil, rand.NewChaCha8([32]byte{})); !errors.Is(err, ErrTooFew) {
		t.Errorf("without its subshares: %v", err)
	}
}

func TestResharingRefusals(t *testing.T) {
	s := chosenSharing(t, 6, 3)
	if _, err := NewResharing(s, s, wholeSeats(s, []int{0, 5})); !errors.Is(err, ErrTooFew) {
		t.Errorf("two seats of three: %v", err)
	}
	for _, available := range [][]SeatPoints{
		wholeSeats(s, []int{0, 1, 2, 0}),
		append(wholeSeats(s, []int{0, 1, 2}), SeatPoints{Seat: 6}),
		append(wholeSeats(s, []int{0, 1, 2}), SeatPoints{Seat: 3, Points: []Point{254}}),
	} {
		if _, err := NewResharing(s, s, available); err == nil || errors.Is(err, ErrTooFew) {
			t.Errorf("%v: %v", available, err)
		}
	}
	tr := runTrial(t, s, s, 5, nil)
	old, next := tr.masked()
	if err := tr.Check(old, next[:1]); !errors.Is(err, ErrTooFew) {
		t.Errorf("one new subshare: %v", err)
	}
}

func chosenSharing(t *testing.T, n, threshold int) *Sharing {
	t.Helper()
	s, err := Choose(n, threshold, 0.99)
	if err != nil {
		t.Fatal(err)
	}
	return s
}
