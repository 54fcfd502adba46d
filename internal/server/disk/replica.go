package disk

import (
	"bytes"
	"math"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/strew/strew/internal/base/codec"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/server/disk/boltfile"
	"github.com/strew/strew/internal/server/disk/table"
)

// A body beyond inlineBodyBytes is kept in fragments, in rows of their own. A promise,
// a mark or a change to a neighbouring row then does not write the body again.
const (
	inlineBodyBytes = 4 << 10
	fragmentBytes   = 32 << 10
)

// A registerClass is how a register counts in its partition's digest.
type registerClass byte

const (
	absent    registerClass = iota // it has no row
	named                          // it names an object or an upload
	vacant                         // it is a tombstone or a bare promise
	forgotten                      // its state failed a checksum
)

// A registerHead is the head of a register's row, whose body is the state. The head
// outlives damage to the state, so the partition's digest can still be kept right.
type registerHead struct {
	class     registerClass
	registers uint64 // its share of Digest.Registers
	named     uint64 // its share of Digest.Named
	stateSum  uint64 // the checksum of the row's body

	// These are zero unless the value's body is in fragments.
	bodyBytes int
	bodySum   uint64
}

func (h registerHead) encode() []byte {
	b := append(make([]byte, 0, 40), byte(h.class))
	b = be.AppendUint64(b, h.registers)
	b = be.AppendUint64(b, h.named)
	b = be.AppendUint64(b, h.stateSum)
	if h.bodyBytes > 0 {
		b = be.AppendUint64(appendNumbers(b, int64(h.bodyBytes)), h.bodySum)
	}
	return b
}

func parseRegisterHead(f fields) registerHead {
	h := registerHead{class: registerClass(f.byte()), registers: f.uint64(), named: f.uint64(), stateSum: f.uint64()}
	if len(f) > 0 {
		h.bodyBytes = int(f.number(MaxValueBytes))
		h.bodySum = f.uint64()
		if h.bodyBytes == 0 {
			boltfile.Fail("a register's fragments have no length")
		}
	}
	f.end()
	if h.class == absent || h.class > forgotten {
		boltfile.Fail("a register is of no known class")
	}
	return h
}

func (h registerHead) digest() format.Digest {
	d := format.Digest{Registers: h.registers, Named: h.named}
	switch h.class {
	case named:
		d.Records = 1
	case vacant:
		d.Vacant = 1
	case forgotten:
		d.Damaged = 1
	}
	return d
}

func (h registerHead) fragments() uint32 {
	return uint32((h.bodyBytes + fragmentBytes - 1) / fragmentBytes)
}

// A replica is a register as it is stored.
type replica struct {
	registerHead
	key     format.Key
	rowKey  []byte
	state   register.State
	damaged bool // whether or not the row says so yet
}

// unrecorded reports whether the register is damaged and its row does not say so yet.
func (r *replica) unrecorded() bool { return r.damaged && r.class != forgotten }

// setDamaged discards the state that was read. It writes nothing.
func (r *replica) setDamaged() {
	r.state = register.State{}
	r.damaged = true
}

func stateChecksum(rowKey, encoded []byte) uint64 { return xxh3.HashSeed(encoded, xxh3.Hash(rowKey)) }

func loadReplica(from reader, key format.Key) *replica {
	rowKey := registerKey(key)
	row, ok := from.Get(rowKey)
	if !ok {
		return &replica{key: key, rowKey: rowKey}
	}
	r := parseReplica(key, row)
	r.loadBody(from)
	return r
}

// parseReplica leaves out a body that is in fragments.
func parseReplica(key format.Key, row table.Row) *replica {
	r := &replica{registerHead: parseRegisterHead(row.Head), key: key, rowKey: row.Key}
	encoded := bytes.Clone(row.Body)
	if r.class == forgotten || stateChecksum(row.Key, encoded) != r.stateSum {
		r.setDamaged()
	} else if err := codec.Decode(encoded, &r.state); err != nil {
		r.setDamaged()
	}
	return r
}

// loadBody reads and verifies a body that is in fragments.
func (r *replica) loadBody(from reader) {
	if r.damaged || r.bodyBytes == 0 {
		return
	}
	body := make([]byte, 0, r.bodyBytes)
	for i := range r.fragments() {
		row, _ := from.Get(childKey(bodyRow, r.rowKey, i))
		body = append(body, row.Body[:min(len(row.Body), fragmentBytes)]...)
	}
	r.state.Value.Body = body
	if xxh3.Hash(body) != r.bodySum {
		r.setDamaged()
	}
}

// saveReplica replaces r's state with next.
func (b *batch) saveReplica(r *replica, next register.State) {
	b.saveSummarized(r, next, summarizeRecord(r.key, next.Value.Record))
}

// saveSummarized is saveReplica with the record's summary worked out beforehand.
// incoming is used only if next has another record than r, and must then describe it.
func (b *batch) saveSummarized(r *replica, next register.State, incoming recordSummary) {
	if next.Absent() {
		b.dropReplica(r, registerHead{})
		return
	}
	h := registerHead{class: vacant}
	if !next.Empty() {
		h.registers = registerDigest(r.key.Name, next)
	}
	if !next.Vacant() {
		h.class = named
		h.named = r.named
		if !bytes.Equal(next.Value.Record, r.state.Value.Record) {
			h.named = incoming.named
			b.uploads = append(b.uploads, uploadChange{r.key, incoming.uploads})
		}
	}
	if body := next.Value.Body; len(body) > inlineBodyBytes {
		h.bodyBytes = len(body)
		h.bodySum = xxh3.Hash(body)
		next.Value.Body = nil
		if !bytes.Equal(body, r.state.Value.Body) {
			i := uint32(0)
			for fragment := range slices.Chunk(body, fragmentBytes) {
				b.Put(childKey(bodyRow, r.rowKey, i), nil, fragment)
				i++
			}
		}
	}
	encoded := codec.Encode(&next)
	h.stateSum = stateChecksum(r.rowKey, encoded)
	b.Put(r.rowKey, h.encode(), encoded)
	b.finishReplacing(r, h)
}

// dropReplica deletes r's state. It leaves a row with only the head h, or no row if
// h is of class absent.
func (b *batch) dropReplica(r *replica, h registerHead) {
	if h.class == absent {
		b.Delete(r.rowKey)
		b.MergePages = true
	} else {
		b.Put(r.rowKey, h.encode(), nil)
	}
	b.finishReplacing(r, h)
}

// finishReplacing follows the write of r's row with the new head h. It deletes the
// fragments that are left over, and updates the index of uploads and the digest.
func (b *batch) finishReplacing(r *replica, h registerHead) {
	for i := h.fragments(); i < r.fragments(); i++ {
		b.Delete(childKey(bodyRow, r.rowKey, i))
	}
	if r.class == named && h.class != named {
		b.uploads = append(b.uploads, uploadChange{key: r.key})
	}
	b.updateDigest(r.key, r.digest(), h.digest())
}

// registerDigest is a register's share of [format.Digest.Registers].
func registerDigest(name format.Name, s register.State) uint64 {
	var mark byte
	if s.Chosen {
		mark = 1
	}
	b := appendBallot(make([]byte, 0, 128), s.Accepted)
	b = append(b, mark)
	return xxh3.Hash(append(b, name...))
}

// A recordSummary is what a record adds to its partition's digest. It is worked out
// before the commit, since a record of many parts would hold up all other writes.
type recordSummary struct {
	named   uint64
	uploads format.Uploads
}

// summarizeRecord gives an unreadable record a digest that no holdings match.
func summarizeRecord(key format.Key, encoded []byte) recordSummary {
	record, err := format.DecodeRecord(encoded)
	if err != nil {
		return recordSummary{named: format.Holding{}.Digest(key, "", math.MaxUint32)}
	}
	return recordSummary{record.Digest(key), record.Uploads()}
}
