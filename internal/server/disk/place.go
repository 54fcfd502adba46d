package disk

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/strew/strew/internal/server/disk/boltfile"
	"github.com/strew/strew/internal/server/disk/table"
)

// A fileID numbers a bulk file.
type fileID uint64

const bulkSuffix = ".bulk"

func (id fileID) name() string { return fmt.Sprintf("%08d%s", id, bulkSuffix) }

func parseFileName(name string) (fileID, bool) {
	id, err := strconv.ParseUint(strings.TrimSuffix(name, bulkSuffix), 10, 62)
	return fileID(id), err == nil && fileID(id).name() == name
}

// maxOffset bounds a parsed offset, so that adding a length to it cannot overflow.
const maxOffset = math.MaxInt64 / 2

// A place is where a chunk lies in a bulk file. No place is used twice.
type place struct {
	file   fileID
	offset int64
	bytes  int
}

func (p place) end() int64 { return p.offset + int64(p.bytes) }

func (p place) encode() []byte { return appendNumbers(nil, int64(p.file), p.offset, int64(p.bytes)) }

func parsePlace(f fields) place {
	p := place{file: fileID(f.count()), offset: f.number(maxOffset), bytes: int(f.number(MaxChunkBytes))}
	f.end()
	return p
}

// parsePlaceRow reads an owner row or a dead row, and returns the rest of its head.
func parsePlaceRow(r table.Row) (place, []byte) {
	key, head := fields(r.Key[1:]), fields(r.Head)
	p := place{file: fileID(key.uint64()), offset: int64(key.uint64() % maxOffset), bytes: int(head.number(MaxChunkBytes))}
	key.end()
	return p, head
}

// A placedChunk says which chunk lies at a place.
type placedChunk struct {
	parsedKey
	at place
}

func ownerHead(at place, chunkKey []byte) []byte {
	return append(appendNumbers(nil, int64(at.bytes)), chunkKey...)
}

func parseOwnerRow(owner table.Row) placedChunk {
	at, chunkKey := parsePlaceRow(owner)
	parsed := parseKey(chunkKey)
	if chunkKey[0] != chunkRow {
		boltfile.Fail("a place has no chunk")
	}
	return placedChunk{parsed, at}
}

// A fileState says what upkeep has yet to do about a bulk file's orphans: the chunks
// in it that the main file does not point at. The values are stored.
type fileState byte

const (
	eraseOrphans fileState = iota // they were never acknowledged
	adoptOrphans                  // the main file that pointed at them is lost
	noOrphans                     // there are none
)

// A fileEntry is the row of a bulk file. A file without one holds nothing.
type fileEntry struct {
	state  fileState
	live   int64 // bytes of the chunks that the main file points at
	stored int64 // bytes of the chunks that were ever live
	end    int64 // where the last of those ends
}

func parseFile(f fields) fileEntry {
	row := fileEntry{state: fileState(f.number(int64(noOrphans))), live: f.count(), stored: f.count(), end: f.count()}
	f.end()
	return row
}

func loadFile(from reader, id fileID) (fileEntry, bool) {
	if row, ok := from.Get(fileKey(fileRow, id)); ok {
		return parseFile(row.Head), true
	}
	return fileEntry{}, false
}

func (f fileEntry) encode() []byte {
	return appendNumbers(nil, int64(f.state), f.live, f.stored, f.end)
}

func (b *batch) saveFile(id fileID, f fileEntry) { b.Put(fileKey(fileRow, id), f.encode(), nil) }
