package disk

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/server/disk/boltfile"
)

// The first byte of a key says what its row is. Each comment gives the rest of the
// key, and then what the row holds. A name's register and holdings are neighbours,
// so that a small object changes one page.
const (
	mapRow       = 1 + iota // nothing: the map
	noteRow                 // the note's key: a note
	labelRow                // nothing: the store's ID and identity
	scrubRow                // nothing: the scrubber's cursor
	bodyRow                 // bucket, name, registerMark, index: a fragment of a register's body
	nameRow                 // bucket, name, then registerMark, or holdingMark and holding: a register or a holding
	chunkRow                // bucket, name, holdingMark, holding, index: the place of a large chunk
	ownerRow                // file, offset: the chunk at a place, which is the reverse of a chunk row
	deadRow                 // file, offset: a place that awaits erasing
	fileRow                 // file: a fileEntry
	releasedRow             // time, the holding's key: nothing, as these rows are the queue of released holdings
	partitionRow            // bucket, partition: its digest and floor
)

// In a key, a zero byte is followed by one of these. Keys then sort as names do.
const (
	registerMark = 0x00
	holdingMark  = 0x01
	pastMark     = 0x02 // in no key; it sorts after all of one name's
	zeroMark     = 0xff // the zero is part of the name
)

// indexBytes is the length of the index that ends the key of a chunk or a fragment.
const indexBytes = 4

var be = binary.BigEndian

func bucketPrefix(row byte, bucket cluster.BucketID) []byte {
	return be.AppendUint64(append(make([]byte, 0, 96), row), uint64(bucket))
}

// namePrefix is the start of the keys of every name that starts with name.
func namePrefix(bucket cluster.BucketID, name format.Name) []byte {
	key := bucketPrefix(nameRow, bucket)
	for i := range len(name) {
		key = append(key, name[i])
		if name[i] == 0 {
			key = append(key, zeroMark)
		}
	}
	return key
}

func registerKey(key format.Key) []byte {
	return append(namePrefix(key.Bucket, key.Name), 0, registerMark)
}

func holdingKey(key format.Key, h format.Holding) []byte {
	k := append(namePrefix(key.Bucket, key.Name), 0, holdingMark, byte(h.Kind))
	return append(append(k, h.ID[:]...), h.Seat)
}

// childPrefix returns the prefix of the rows of another kind that belong to a name row.
func childPrefix(row byte, nameKey []byte) []byte {
	return append(append(make([]byte, 0, len(nameKey)+indexBytes), row), nameKey[1:]...)
}

// childKey returns the key of a holding's chunk row, or of a register's fragment.
func childKey(row byte, nameKey []byte, index uint32) []byte {
	return be.AppendUint32(childPrefix(row, nameKey), index)
}

func partitionKey(bucket cluster.BucketID, p cluster.Partition) []byte {
	return append(bucketPrefix(partitionRow, bucket), byte(p))
}

func fileKey(row byte, file fileID) []byte { return be.AppendUint64([]byte{row}, uint64(file)) }

func placeKey(row byte, at place) []byte {
	return be.AppendUint64(fileKey(row, at.file), uint64(at.offset))
}

func releasedKey(when instant, holdingKey []byte) []byte {
	return append(be.AppendUint64([]byte{releasedRow}, uint64(when)), holdingKey...)
}

// A parsedKey is what the key of a name row or a chunk row stands for: a register, a
// holding, or one chunk of a holding.
type parsedKey struct {
	key       format.Key
	isHolding bool // or a chunk of one
	holding   format.Holding
	index     uint32 // of a chunk
}

func chunkOf(key format.Key, h format.Holding, index uint32) parsedKey {
	return parsedKey{key: key, isHolding: true, holding: h, index: index}
}

func parseKey(key []byte) (parsed parsedKey) {
	f := fields(key)
	row := f.byte()
	parsed.key.Bucket = cluster.BucketID(f.uint64())
	var name []byte
	mark := byte(zeroMark)
	for mark == zeroMark {
		zero := bytes.IndexByte(f, 0)
		if zero < 0 {
			boltfile.Fail("a key's name has no end")
		}
		name = append(name, f.take(zero+1)...)
		mark = f.byte()
	}
	name = name[:len(name)-1] // the last zero ends the name
	knownRow := row == nameRow || (row == chunkRow && mark == holdingMark)
	if len(name) == 0 || mark > holdingMark || !knownRow {
		boltfile.Fail("a key is malformed")
	}
	parsed.key.Name = format.Name(name)
	parsed.isHolding = mark == holdingMark
	if parsed.isHolding {
		parsed.holding = format.Holding{Kind: format.Kind(f.byte()), ID: format.ID(f.take(len(format.ID{}))), Seat: f.byte()}
	}
	if row == chunkRow {
		parsed.index = be.Uint32(f.take(indexBytes))
	}
	f.end()
	return parsed
}

func (parsed parsedKey) chunkKey() []byte {
	return slices.Clip(childKey(chunkRow, holdingKey(parsed.key, parsed.holding), parsed.index))
}
