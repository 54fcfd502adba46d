package disk

import (
	"bytes"
	"os"
	"reflect"
	"testing"

	"github.com/strew/strew/internal/base/codec"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/server/disk/boltfile"
	"github.com/strew/strew/internal/server/disk/table"
)

var (
	someKey     = format.Key{Bucket: 7, Name: "a\x00b"}
	someHolding = format.Holding{Kind: format.Piece, ID: format.ID{1}, Seat: 2}
	someChunk   = parsedKey{someKey, true, someHolding, 3}
)

// roundTrip checks that a parser reports damage, or gives a value that survives being stored again.
func roundTrip[T any](t *testing.T, data []byte, parse func(fields) T, encode func(T) []byte) {
	var first T
	if boltfile.Guard(func() { first = parse(data) }) != nil {
		return
	}
	if second := parse(encode(first)); !reflect.DeepEqual(first, second) {
		t.Errorf("%+v comes back as %+v", first, second)
	}
}

func FuzzKeys(f *testing.F) {
	f.Add(registerKey(someKey))
	f.Add(holdingKey(someKey, someHolding))
	f.Add(someChunk.chunkKey())
	f.Add([]byte("\x06bucket..a\x00\xff\x01eighteen bytes ...")) // a mark without its zero
	f.Fuzz(func(t *testing.T, key []byte) {
		var parsed parsedKey
		if boltfile.Guard(func() { parsed = parseKey(key) }) != nil {
			return
		}
		again := registerKey(parsed.key)
		if key[0] == chunkRow {
			again = parsed.chunkKey()
		} else if parsed.isHolding {
			again = holdingKey(parsed.key, parsed.holding)
		}
		if !bytes.Equal(again, key) {
			t.Errorf("%x and %x stand for the same", key, again)
		}
	})
}

func FuzzHeads(f *testing.F) {
	h := holding{lease: register.Ballot{Count: 1}, touched: 2, released: 3, inBulk: 4, inline: []inlineChunk{{0, []byte("chunk")}}}
	head, body := h.encode()
	f.Add(head, body)
	f.Add(registerHead{class: named, bodyBytes: 5000}.encode(), codec.Encode(&register.State{Chosen: true}))
	f.Add(append(registerHead{class: named}.encode(), "\x00a hash.."...), []byte{}) // fragments of no length
	f.Add(partition{floor: h.lease}.encode(), []byte{})
	f.Add(place{1, 4096, 100}.encode(), []byte{})
	f.Add(fileEntry{noOrphans, 1, 2, 3}.encode(), []byte{})
	f.Add(append(appendNumbers(nil, 100), someChunk.chunkKey()...), []byte{})
	f.Fuzz(func(t *testing.T, head, body []byte) {
		roundTrip(t, head, parseRegisterHead, registerHead.encode)
		roundTrip(t, head, parsePartition, partition.encode)
		roundTrip(t, head, parsePlace, place.encode)
		roundTrip(t, head, parseFile, fileEntry.encode)
		roundTrip(t, head, parseScrubCursor, scrubCursor.encode)
		roundTrip(t, head, func(f fields) placedChunk {
			return parseOwnerRow(table.Row{Key: placeKey(ownerRow, place{file: 1}), Head: f})
		}, func(t placedChunk) []byte { return ownerHead(t.at, t.chunkKey()) })
		roundTrip(t, head, func(f fields) *holding { return parseHolding(someChunk, table.Row{Head: f, Body: body}) }, func(h *holding) []byte {
			head, _ := h.encode()
			return head
		})
		var r *replica
		if boltfile.Guard(func() { r = parseReplica(someKey, table.Row{Head: head, Body: body}) }) == nil && r.damaged && !r.state.Absent() {
			t.Error("a damaged register has a state")
		}
	})
}

func FuzzIdentity(f *testing.F) {
	f.Add([]byte("strew store format 1\ncluster \"c\"\nnode \"n\"\n"))
	f.Add([]byte("strew store format 3\n"))
	f.Fuzz(func(t *testing.T, text []byte) {
		for _, text := range [][]byte{text, withChecksum(text)} {
			if id, ok := parseIdentity(text); ok {
				if again, ok := parseIdentity(id.encode()); !ok || again != id {
					t.Errorf("%+v comes back as %+v", id, again)
				}
			}
			_ = boltfile.Guard(func() { parseLabel(text) })
		}
	})
}

// FuzzBulkFile lays its input over a real file.
func FuzzBulkFile(f *testing.F) {
	s, err := Open(f.TempDir(), Options{Cluster: cluster.NewID(), Node: "n"})
	if err != nil {
		f.Fatal(err)
	}
	for i := range uint32(3) {
		var chunks []keyedChunk
		for j := range uint32(6) {
			chunks = append(chunks, keyedChunk{parsedKey{someKey, true, someHolding, 6*i + j}.chunkKey(), make([]byte, 1500)})
		}
		_, done, err := s.appendChunks(chunks)
		if err != nil {
			f.Fatal(err)
		}
		done()
	}
	original, err := os.ReadFile(s.bulkPath(1))
	if listed, whole := listChunks(1, original); err != nil || s.Close() != nil || len(listed) != 18 || !whole {
		f.Fatalf("the file lists %d chunks (whole: %v, %v)", len(listed), whole, err)
	}
	for page := range len(original) / boltfile.PageBytes {
		f.Add(uint8(page), uint16(10), []byte{0xff})
	}
	f.Fuzz(func(t *testing.T, page uint8, offset uint16, patch []byte) {
		data := bytes.Clone(original)
		copy(data[(int(page)*boltfile.PageBytes+int(offset)%boltfile.PageBytes)%len(data):], patch)
		listed, _ := listChunks(1, data)
		for _, c := range listed {
			if c.at.offset < 0 || c.at.end() > int64(len(data)) {
				t.Errorf("%+v lies outside the file", c.at)
			}
		}
	})
}
