package disk

import (
	"encoding/binary"
	"math"

	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/server/disk/boltfile"
)

// fields is the unread part of a row's key or head. Its methods consume it from the
// front, and report reading past its end as damage, through [boltfile.Fail].
type fields []byte

func (f *fields) take(n int) []byte {
	if n > len(*f) {
		boltfile.Fail("a row is too short")
	}
	taken := (*f)[:n:n]
	*f = (*f)[n:]
	return taken
}

func (f *fields) byte() byte { return f.take(1)[0] }

func (f *fields) uint64() uint64 { return be.Uint64(f.take(8)) }

// number reads a varint of at most limit.
func (f *fields) number(limit int64) int64 {
	x, n := binary.Uvarint(*f)
	if n <= 0 || x > uint64(limit) {
		boltfile.Fail("a row has an impossible number")
	}
	f.take(n)
	return int64(x)
}

func (f *fields) count() int64 { return f.number(math.MaxInt64) }

func (f *fields) ballot() register.Ballot {
	return register.Ballot{Count: f.uint64(), Proposer: f.uint64()}
}

// end checks that nothing is left.
func (f *fields) end() {
	if len(*f) > 0 {
		boltfile.Fail("a row is too long")
	}
}

func appendNumbers(b []byte, numbers ...int64) []byte {
	for _, x := range numbers {
		b = binary.AppendUvarint(b, uint64(x))
	}
	return b
}

func appendBallot(b []byte, ballot register.Ballot) []byte {
	return be.AppendUint64(be.AppendUint64(b, ballot.Count), ballot.Proposer)
}

// An instant is Unix nanoseconds, and above zero.
type instant int64

func (s *Store) now() instant { return instant(max(1, s.options.Now().UnixNano())) }
