package repair

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"iter"
	"math/bits"
	mathrand "math/rand/v2"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/strew/strew/internal/base/errkind"
)

func wantInvalid(t *testing.T, err error, part string) {
	t.Helper()
	if !errors.Is(err, errkind.Invalid) || !strings.Contains(err.Error(), part) {
		t.Errorf("got %v, want wrong input and %q", err, part)
	}
}

func mustSharing(t testing.TB, spec Spec, n, threshold int) *Sharing {
	t.Helper()
	s, err := NewSharing(spec, n, threshold)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func mustDeal(t testing.TB, s *Sharing, secret []byte) [][]byte {
	t.Helper()
	subshares, err := s.Deal(secret, mathrand.NewChaCha8([32]byte{byte(len(secret))}))
	if err != nil {
		t.Fatal(err)
	}
	return subshares
}

// sharingsOf yields every sharing of the catalogue with n seats and the threshold.
func sharingsOf(n, threshold int) iter.Seq[*Sharing] {
	return func(yield func(*Sharing) bool) {
		specs := []Spec{Subsets}
		for _, e := range storable() {
			if n*e.k >= 2*e.v {
				specs = append(specs, e.spec)
			}
		}
		for _, spec := range specs {
			if s, err := NewSharing(spec, n, threshold); err == nil && !yield(s) {
				return
			}
		}
	}
}

func allSharings(upTo int) []*Sharing {
	var all []*Sharing
	for n := 1; n <= upTo; n++ {
		for threshold := 1; threshold <= n; threshold++ {
			for s := range sharingsOf(n, threshold) {
				all = append(all, s)
			}
		}
	}
	return all
}

func name(s *Sharing) string {
	return fmt.Sprintf("%s n=%d τ=%d", s.Spec(), s.Seats(), s.Threshold())
}

// heldBy returns the subshares of the seats whose bits are set.
func heldBy(s *Sharing, subshares [][]byte, seats uint) map[Point][]byte {
	held := map[Point][]byte{}
	for ; seats != 0; seats &= seats - 1 {
		for _, x := range s.Block(bits.TrailingZeros(seats)) {
			held[x] = subshares[x]
		}
	}
	return held
}

func TestExactlyThresholdSeatsReconstruct(t *testing.T) {
	all := allSharings(16)
	if len(all) < 300 {
		t.Fatalf("only %d sharings to check", len(all))
	}
	secret := []byte("key")
	for _, s := range all {
		subshares := mustDeal(t, s, secret)
		for seats := range uint(1) << s.Seats() {
			switch bits.OnesCount(seats) {
			case s.Threshold():
				if got, err := s.Reconstruct(heldBy(s, subshares, seats)); err != nil || !bytes.Equal(got, secret) {
					t.Fatalf("%s: seats %b give %q, %v", name(s), seats, got, err)
				}
			case s.Threshold() - 1:
				held := heldBy(s, subshares, seats)
				if _, err := s.Reconstruct(held); len(held) >= s.Sigma() || !errors.Is(err, ErrTooFew) {
					t.Fatalf("%s: seats %b hold %d subshares with σ = %d, and give %v", name(s), seats, len(held), s.Sigma(), err)
				}
			}
		}
	}
}

func TestSecretsOfEverySize(t *testing.T) {
	s := mustSharing(t, "affine:3", 12, 2)
	for _, size := range []int{0, 1, 7, 8, 9, 31, 32, 33, MaxSecretBytes - 1, MaxSecretBytes} {
		secret := make([]byte, size)
		for i := range secret {
			secret[i] = byte(i*i + size)
		}
		subshares := mustDeal(t, s, secret)
		if len(subshares) != 9 || len(subshares[8]) != size+DigestBytes {
			t.Errorf("%d bytes give %d subshares of %d bytes", size, len(subshares), len(subshares[0]))
		}
		if got, err := s.Reconstruct(heldBy(s, subshares, 0b100100)); err != nil || !bytes.Equal(got, secret) {
			t.Errorf("%d bytes come back changed: %v", size, err)
		}
	}
	_, err := s.Deal(make([]byte, MaxSecretBytes+1), rand.Reader)
	wantInvalid(t, err, "too large")
}

func TestAllPointsOfTheField(t *testing.T) {
	s := mustSharing(t, Subsets, 255, 2)
	if got, err := s.Reconstruct(heldBy(s, mustDeal(t, s, []byte("secret")), 0b11)); err != nil || string(got) != "secret" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestDealNeedsAllItsRandomness(t *testing.T) {
	s, broken := mustSharing(t, Subsets, 3, 2), errors.New("no entropy")
	if _, err := s.Deal(nil, iotest.ErrReader(broken)); !errors.Is(err, broken) {
		t.Errorf("got %v", err)
	}
	if _, err := s.Deal(nil, bytes.NewReader(make([]byte, 2*DigestBytes-1))); err == nil {
		t.Error("dealt with too few random bytes")
	}
}

// With σ = 3, the 65,536 choices of a byte's coefficients must give each pair
// of values at two points exactly once, whatever the secret.
func TestFewerThanSigmaSubsharesSayNothing(t *testing.T) {
	s, size := mustSharing(t, Subsets, 3, 2), MaxSecretBytes+DigestBytes
	random := make([]byte, 2*size)
	for i := range MaxSecretBytes {
		random[i], random[size+i] = byte(i), byte(i>>8)
	}
	for _, secret := range []byte{0, 0xa7} {
		subshares, err := s.Deal(bytes.Repeat([]byte{secret}, MaxSecretBytes), bytes.NewReader(random))
		if err != nil {
			t.Fatal(err)
		}
		for seat := range 3 {
			block, seen := s.Block(seat), map[[2]byte]bool{}
			for i := range MaxSecretBytes {
				seen[[2]byte{subshares[block[0]][i], subshares[block[1]][i]}] = true
			}
			if len(seen) != 1<<16 {
				t.Errorf("secret %d: seat %d sees only %d pairs", secret, seat, len(seen))
			}
		}
	}
}

func TestWrongSubsharesAreNoticed(t *testing.T) {
	s := mustSharing(t, Subsets, 4, 3)
	subshares, other := mustDeal(t, s, []byte("secret")), mustDeal(t, s, []byte("Secret"))
	wrong := [][]byte{other[2], subshares[3], subshares[2][:3], append(bytes.Clone(subshares[2]), 0)}
	for i := range subshares[2] {
		flipped := bytes.Clone(subshares[2])
		flipped[i] ^= 1
		wrong = append(wrong, flipped)
	}
	for _, subshare := range wrong {
		held := heldBy(s, subshares, 0b111)
		held[2] = subshare
		if got, err := s.Reconstruct(held); got != nil || !errors.Is(err, ErrWrongSecret) {
			t.Errorf("%x gives %q, %v", subshare, got, err)
		}
	}
	one := mustSharing(t, Subsets, 1, 1)
	if _, err := one.Reconstruct(map[Point][]byte{0: {1}}); !errors.Is(err, ErrWrongSecret) {
		t.Errorf("a subshare shorter than a digest gives %v", err)
	}
}

func TestImpossibleSharings(t *testing.T) {
	for _, c := range []struct {
		spec         Spec
		n, threshold int
		want         string
	}{
		{Subsets, 0, 0, "0 seats"},
		{"sts:7", -1, 1, "-1 seats"},
		{"sts:7", 7, 0, "threshold of 0"},
		{Subsets, 3, 4, "threshold of 4"},
		{Subsets, 24, 3, "276 points"},
		{Subsets, 1000, 500, "past the limit"},
		{Subsets, 1025, 1, "at most 1024"},
		{"affine:16", 32, 2, "256 points"},
		{"sts:7", 8, 2, "only 7 blocks"},
		{"sts:7", 4, 2, "at least 5 seats"},
		{"sts:7", 5, 2, "found no 5 blocks"},
		{"affine:3", 12, 3, "σ ≤ 6 because of blocks 0 {0,1,2}, 3 {0,3,6} and 7 {1,5,6}"},
		{"affine:3", 12, 3, "σ > 6 because of blocks 0 {0,1,2} and 1 {3,4,5}"},
		{"blocks:0,1/0,1/1,2", 3, 2, "because of blocks 0 {0,1} and 1 {0,1}, and"},
	} {
		_, err := NewSharing(c.spec, c.n, c.threshold)
		wantInvalid(t, err, c.want)
	}
}

func BenchmarkDeal(b *testing.B) {
	s := mustSharing(b, Subsets, 6, 3)
	for _, size := range []int{32, MaxSecretBytes} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			secret := make([]byte, size)
			for b.Loop() {
				if _, err := s.Deal(secret, rand.Reader); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func BenchmarkReconstruct(b *testing.B) {
	s := mustSharing(b, Subsets, 6, 3)
	for _, size := range []int{32, MaxSecretBytes} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			held := heldBy(s, mustDeal(b, s, make([]byte, size)), 0b111)
			for b.Loop() {
				if _, err := s.Reconstruct(held); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func BenchmarkNewSharingAgain(b *testing.B) {
	for b.Loop() {
		if _, err := NewSharing(Subsets, 6, 3); err != nil {
			b.Fatal(err)
		}
	}
}
