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

// A body beyond inlineBodyBytes is kept in fragments, in rows of their own.
// A promise, a mark or a neighbour's change then does not write it again.
const (
	inlineBodyBytes = 4 << 10
	fragmentBytes   = 32 << 10
)

// A registerClass is how a register counts in its partition's digest.
type registerClass byte

const (
	absent registerClass = iota
	named
	vacant
	forgotten // its state failed a checksum
)

// A registerHead is the head of a register's row. It outlives damage to the state,
// so the digest can be kept right without that.
type registerHead struct {
	class     registerClass
	registers uint64
	named     uint64
	stateSum  uint64
	bodyBytes int // in fragments
	bodySum   uint64
}

func (h registerHead) encode() []byte {
	b := append(make([]byte, 0, 40), byte(h.class))
	b = be.AppendUint64(be.AppendUint64(be.AppendUint64(b, h.registers), h.named), h.stateSum)
	if h.bodyBytes > 0 {
		b = be.AppendUint64(appendNumbers(b, int64(h.bodyBytes)), h.bodySum)
	}
	return b
}

func parseRegisterHead(f fields) registerHead {
	h := registerHead{class: registerClass(f.byte()), registers: f.uint64(), named: f.uint64(), stateSum: f.uint64()}
	if len(f) > 0 {
		if h.bodyBytes, h.bodySum = int(f.number(MaxValueBytes)), f.uint64(); h.bodyBytes == 0 {
			boltfile.Fail("a register's fragments have no length")
		}
	}
	if f.end(); h.class == absent || h.class > forgotten {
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
	damaged bool // recorded or not
}

// unrecorded reports whether the digest has yet to hear of the damage.
func (r *replica) unrecorded() bool { return r.damaged && r.class != forgotten }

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
	if r.class == forgotten || xxh3.HashSeed(encoded, xxh3.Hash(row.Key)) != r.stateSum || codec.Decode(encoded, &r.state) != nil {
		r.state, r.damaged = register.State{}, true
	}
	return r
}

func (r *replica) loadBody(from reader) {
	if r.damaged || r.bodyBytes == 0 {
		return
	}
	body := make([]byte, 0, r.bodyBytes)
	for i := range r.fragments() {
		row, _ := from.Get(childKey(bodyRow, r.rowKey, i))
		body = append(body, row.Body[:min(len(row.Body), fragmentBytes)]...)
	}
	if r.state.Value.Body = body; xxh3.Hash(body) != r.bodySum {
		r.state, r.damaged = register.State{}, true
	}
}

// saveReplica replaces r's state with next.
func (b *batch) saveReplica(r *replica, next register.State) {
	b.saveSummarized(r, next, summarizeRecord(r.key, next.Value.Record))
}

// saveSummarized is saveReplica for a state whose record is r's or the incoming one.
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
		h.class, h.named = named, r.named
		if !bytes.Equal(next.Value.Record, r.state.Value.Record) {
			h.named = incoming.named
			b.uploads = append(b.uploads, uploadChange{r.key, incoming.uploads})
		}
	}
	if body := next.Value.Body; len(body) > inlineBodyBytes {
		h.bodyBytes, h.bodySum, next.Value.Body = len(body), xxh3.Hash(body), nil
		if !bytes.Equal(body, r.state.Value.Body) {
			i := uint32(0)
			for fragment := range slices.Chunk(body, fragmentBytes) {
				b.Put(childKey(bodyRow, r.rowKey, i), nil, fragment)
				i++
			}
		}
	}
	encoded := codec.Encode(&next)
	h.stateSum = xxh3.HashSeed(encoded, xxh3.Hash(r.rowKey))
	b.Put(r.rowKey, h.encode(), encoded)
	b.finishReplacing(r, h)
}

// dropReplica leaves nothing of r but h, if that is anything.
func (b *batch) dropReplica(r *replica, h registerHead) {
	if h.class == absent {
		b.Delete(r.rowKey)
		b.MergePages = true
	} else {
		b.Put(r.rowKey, h.encode(), nil)
	}
	b.finishReplacing(r, h)
}

func (b *batch) finishReplacing(r *replica, h registerHead) {
	for i := h.fragments(); i < r.fragments(); i++ {
		b.Delete(childKey(bodyRow, r.rowKey, i))
	}
	if r.class == named && h.class != named {
		b.uploads = append(b.uploads, uploadChange{key: r.key})
	}
	b.updateDigest(r.key, r.digest(), h.digest())
}

// registerDigest is a register's share of [object.Digest.Registers].
func registerDigest(name format.Name, s register.State) uint64 {
	b := appendBallot(make([]byte, 0, 128), s.Accepted)
	if b = append(b, 0); s.Chosen {
		b[len(b)-1] = 1
	}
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
