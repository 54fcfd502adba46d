package disk

import (
	"path/filepath"

	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/server/disk/boltfile"
	"github.com/strew/strew/internal/server/disk/table"
)

// MainFile is the name of a data directory's main file.
const MainFile = mainName

// An Extent is where a chunk, a register's state or a fragment of its body lies.
type Extent struct {
	Path    string
	Offset  int64
	Bytes   int
	Key     format.Key
	IsChunk bool

	// In the main file: the row, and where its body starts.
	rowKey []byte
	body   int64
}

// IsLargeChunk reports whether the extent lies in a bulk file.
func (e Extent) IsLargeChunk() bool { return e.rowKey[0] == chunkRow }

// IsSubshare reports whether the extent is a subshare.
func (e Extent) IsSubshare() bool {
	return e.IsChunk && parseKey(e.rowKey).holding.Kind == format.Subshares
}

// Verify reports whether these bytes are the extent's large chunk, whole.
func (e Extent) Verify(chunk []byte) bool {
	parsed := parseKey(e.rowKey)
	return parsed.holding.Verify(parsed.key, parsed.index, chunk)
}

// StillAt reports whether an extent of the main file is in its place in the
// file's last commit. It runs under [boltfile.Guard].
func StillAt(main boltfile.Mapping, e Extent) bool {
	r, ok := table.ViewOf(boltfile.ReadLeniently(main)).Get(e.rowKey)
	return ok && r.BodyOffset == e.body && e.Offset+int64(e.Bytes) <= e.body+int64(len(r.Body))
}

// Extents lists the extents in a data directory, in the order of their keys, for
// tools that damage or check them. It takes no lock. While the node runs, the list may be
// short, and the extents in the main file move when their neighbours change.
func Extents(dir string) (extents []Extent, err error) {
	main := filepath.Join(dir, mainName)
	rows, err := table.OpenLenient(main)
	if err != nil {
		return nil, err
	}
	defer rows.Close() //nolint:errcheck // it is only read
	err = rows.Read(func(v *table.View) {
		for r := range v.Rows(nil, nil) {
			add := func(path string, offset int64, bytes int, parsed parsedKey) {
				if bytes > 0 {
					extents = append(extents, Extent{path, offset, bytes, parsed.key, parsed.isHolding, r.Key, r.BodyOffset})
				}
			}
			switch r.Key[0] {
			case bodyRow:
				withoutIndex := r.Key[:max(1, len(r.Key)-indexBytes)]
				add(main, r.BodyOffset, len(r.Body), parseKey(childPrefix(nameRow, withoutIndex)))
			case chunkRow:
				at := parsePlace(r.Head)
				add(filepath.Join(dir, at.file.name()), at.offset, at.bytes, parseKey(r.Key))
			case nameRow:
				parsed, offset := parseKey(r.Key), r.BodyOffset
				if !parsed.isHolding {
					add(main, offset, len(r.Body), parsed)
					continue
				}
				for _, c := range parseHolding(parsed, r).inline {
					add(main, offset, len(c.bytes), parsed)
					offset += int64(len(c.bytes))
				}
			}
		}
	})
	return extents, err
}

// Unerased lists the whole chunks in a stopped node's bulk files that the store does not
// hold, and has no plan to erase. There should be none.
func Unerased(dir string) (chunks []Extent, err error) {
	rows, err := table.OpenLenient(filepath.Join(dir, mainName))
	if err != nil {
		return nil, err
	}
	defer rows.Close() //nolint:errcheck // it is only read
	err = rows.Read(func(v *table.View) {
		for r := range v.Rows([]byte{fileRow}, nil) {
			if f := parseFile(r.Head); f.state == noOrphans && f.live > 0 {
				id := fields(r.Key[1:])
				chunks = append(chunks, unerasedIn(v, dir, fileID(id.uint64()))...)
			}
		}
	})
	return chunks, err
}

func unerasedIn(v *table.View, dir string, id fileID) (chunks []Extent) {
	path := filepath.Join(dir, id.name())
	data, err := boltfile.Map(path)
	if err != nil {
		return nil // a file that is lost has no chunks
	}
	defer data.Close() //nolint:errcheck // it is only read
	listed, _ := listChunks(id, data)
	for _, c := range listed {
		e := Extent{Path: path, Offset: c.at.offset, Bytes: c.at.bytes, Key: c.key, IsChunk: true, rowKey: c.chunkKey()}
		if isOrphan(v, c.at) && e.Verify(data[c.at.offset:c.at.end()]) {
			chunks = append(chunks, e)
		}
	}
	return chunks
}
