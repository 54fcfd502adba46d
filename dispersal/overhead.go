package dispersal

import (
	"fmt"
	"math/big"
	"math/bits"
	"regexp"
	"strings"
)

// An Overhead is the exact ratio N/M of bytes kept to bytes stored. A float
// will not do: 1.4 × 45 comes out below 63, which would rule out (45, 63).
// As text it is a decimal such as "1.5" or a fraction such as "4/3".
type Overhead struct{ N, M int64 }

var overheadSyntax = regexp.MustCompile(`^(\d{1,18}(\.\d{0,18})?|[1-9]\d{0,17}/[1-9]\d{0,17})$`)

// ParseOverhead reads a decimal or a fraction that is at least 1.
func ParseOverhead(text string) (Overhead, error) {
	number := strings.TrimRight(strings.TrimSpace(text), "x×")
	var ratio big.Rat
	if !overheadSyntax.MatchString(number) {
		return Overhead{}, fmt.Errorf("%q is not an overhead; write it like 1.5 or 4/3", text)
	}
	if _, ok := ratio.SetString(number); !ok || !ratio.Num().IsInt64() || !ratio.Denom().IsInt64() {
		return Overhead{}, fmt.Errorf("the overhead %q has too many digits; write it like 1.5 or 4/3", text)
	}
	u := Overhead{N: ratio.Num().Int64(), M: ratio.Denom().Int64()}
	return u, u.Validate()
}

// Overhead returns the scheme's n/m.
func (s Scheme) Overhead() Overhead { return Overhead{N: int64(s.N), M: int64(s.M)} }

// Validate returns an error unless the ratio is at least 1.
func (u Overhead) Validate() error {
	if u.M < 1 || u.N < u.M {
		return fmt.Errorf("an overhead of %v is impossible: n/m is at least 1, and 1.5 means half as much again", u)
	}
	return nil
}

// Compare returns −1, 0 or +1 as u is less than, equal to or more than other.
func (u Overhead) Compare(other Overhead) int {
	aHigh, aLow := bits.Mul64(uint64(u.N), uint64(other.M))
	bHigh, bLow := bits.Mul64(uint64(other.N), uint64(u.M))
	switch {
	case aHigh == bHigh && aLow == bLow:
		return 0
	case aHigh < bHigh || (aHigh == bHigh && aLow < bLow):
		return -1
	}
	return 1
}

// maxPieces returns min(⌊u·m⌋, nodes).
func (u Overhead) maxPieces(m, nodes int) int {
	if (Scheme{m, nodes}).Overhead().Compare(u) <= 0 {
		return nodes
	}
	high, low := bits.Mul64(uint64(u.N), uint64(m))
	n, _ := bits.Div64(high, low, uint64(u.M))
	return int(n)
}

// String returns a decimal where a short one is exact, and else a fraction.
func (u Overhead) String() string {
	if u.M == 0 {
		return fmt.Sprintf("%d/0", u.N)
	}
	ratio := big.NewRat(u.N, u.M)
	if digits, exact := ratio.FloatPrec(); exact && digits <= 18 {
		return ratio.FloatString(digits)
	}
	return ratio.String()
}

// MarshalText implements encoding.TextMarshaler. The zero value is empty.
func (u Overhead) MarshalText() ([]byte, error) {
	if u == (Overhead{}) {
		return nil, nil
	}
	return []byte(u.String()), u.Validate()
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (u *Overhead) UnmarshalText(text []byte) (err error) {
	if len(text) == 0 {
		*u = Overhead{}
		return nil
	}
	*u, err = ParseOverhead(string(text))
	return err
}
