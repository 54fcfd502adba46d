package table

import (
	"bytes"
	"encoding/binary"

	"github.com/zeebo/xxh3"

	"github.com/strew/strew/internal/server/disk/boltfile"
)

// A stored value is a checksum, a link, the head's length, the head and the body.
const (
	sumBytes  = 8
	linkBytes = 4
)

// A Row is one entry of a table.
type Row struct {
	Key []byte
	// Head is checked, like Key: damage to either is damage to the table.
	Head []byte
	// Body is not checked, so that its owner can confine damage to it to the
	// one row. It points into the file, and is valid only as long as the view.
	Body []byte
	// BodyOffset is where Body lies in the file, for a row from a view.
	BodyOffset int64

	sum  uint64
	link link
}

// A link stands for the key of the next row, and so proves that there is none between.
type link uint32

// linkTo takes nil for the end of the table.
func linkTo(key []byte) link { return link(xxh3.Hash(key)) }

func checksum(key, checked []byte) uint64 { return xxh3.HashSeed(checked, xxh3.Hash(key)) }

// encode returns a row's stored value, without the link and checksum that stamp adds.
func encode(head, body []byte) []byte {
	value := make([]byte, sumBytes+linkBytes, sumBytes+linkBytes+binary.MaxVarintLen32+len(head)+len(body))
	return append(append(binary.AppendUvarint(value, uint64(len(head))), head...), body...)
}

// headOf returns where the head starts and ends in a stored value.
func headOf(value []byte) (from, to int) {
	if len(value) > sumBytes+linkBytes {
		length, n := binary.Uvarint(value[sumBytes+linkBytes:])
		from = sumBytes + linkBytes + n
		if n > 0 && length <= uint64(len(value)-from) {
			return from, from + int(length)
		}
	}
	boltfile.Fail("a row is cut short")
	return 0, 0
}

// stamp writes the link and the checksum into a stored value, and returns the checksum.
func stamp(key, value []byte, next link) uint64 {
	_, end := headOf(value)
	binary.BigEndian.PutUint32(value[sumBytes:], uint32(next))
	sum := checksum(key, value[sumBytes:end])
	binary.BigEndian.PutUint64(value, sum)
	return sum
}

// decode checks a stored value. It copies the key and the head before it checks them,
// as the file may change meanwhile.
func decode(key, value []byte) Row {
	from, to := headOf(value)
	both := append(append(make([]byte, 0, len(key)+to), key...), value[:to]...)
	key, checked := both[:len(key):len(key)], both[len(key):]
	r := Row{
		Key: key, Head: checked[from:], Body: value[to:],
		sum: binary.BigEndian.Uint64(checked), link: link(binary.BigEndian.Uint32(checked[sumBytes:])),
	}
	if r.sum != checksum(key, checked[sumBytes:]) {
		boltfile.Fail("a row fails its checksum")
	}
	return r
}

// mustPrecede reports damage unless key, or the end for nil, comes right after r.
func (r Row) mustPrecede(key []byte) {
	outOfOrder := key != nil && bytes.Compare(r.Key, key) >= 0
	if r.link != linkTo(key) || outOfOrder {
		boltfile.Fail("a row is missing")
	}
}

// stored returns a copy of the row's stored value.
func (r Row) stored() []byte {
	value := encode(r.Head, r.Body)
	stamp(r.Key, value, r.link)
	return value
}
