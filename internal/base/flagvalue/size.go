package flagvalue

import (
	"errors"
	"math"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
)

// ParseSize reads a positive number of bytes, such as 500GB or 2TiB.
func ParseSize(text string) (int64, error) {
	// humanize drops commas, and would read 1,5TB as fifteen.
	n, err := humanize.ParseBytes(text)
	if err != nil || n == 0 || n > math.MaxInt64 || strings.Contains(text, ",") {
		return 0, errors.New("write a size above zero, like 500GB or 1.5TiB")
	}
	return int64(n), nil
}

// A Size is a flag that takes what [ParseSize] does.
type Size int64

// Type names the flag's value in the help.
func (*Size) Type() string { return "size" }

// Set parses the flag's text.
func (s *Size) Set(text string) error {
	n, err := ParseSize(text)
	*s = Size(n)
	return err
}

// String is exact, since a local cluster passes it on to its nodes.
func (s *Size) String() string {
	if *s > 0 && *s%humanize.MiByte == 0 {
		return strconv.FormatInt(int64(*s/humanize.MiByte), 10) + "MiB"
	}
	return strconv.FormatInt(int64(*s), 10)
}
