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

// StillAt reports whether an extent of the main file is in its place in the
// file's last commit. It runs under [boltfile.Guard].
func StillAt(main boltfile.Mapping, e Extent) bool {
	r, ok := table.ViewOf(boltfile.ReadLeniently(main)).Get(e.rowKey)
	return ok && r.BodyOffset == e.body && e.Offset+int64(e.Bytes) <= e.body+int64(len(r.Body))
}

// Extents lists the extents in a data directory, in the order of their keys, for
// tools that damage them. It takes no lock. While the node runs, the list may be
// short, and the extents in the main file move when their neighbours change.
func Extents(dir string) (extents []Extent, err error) {
	main := filepath.Join(dir, mainName)
	remains, err := table.OpenRemains(main)
	if err != nil {
		return nil, err
	}
	defer remains.Close() //nolint:errcheck // it is only read
	err = remains.Read(func(v *table.View) {
		for r := range v.Rows(nil, nil) {
			add := func(path string, offset int64, bytes int, sub subject) {
				if bytes > 0 {
					extents = append(extents, Extent{path, offset, bytes, sub.key, sub.isHolding, r.Key, r.BodyOffset})
				}
			}
			switch r.Key[0] {
			case bodyRow:
				add(main, r.BodyOffset, len(r.Body), parseSubject(under(nameRow, r.Key[:max(1, len(r.Key)-4)])))
			case chunkRow:
				at := parsePlace(r.Head)
				add(filepath.Join(dir, at.file.name()), at.offset, at.bytes, parseSubject(r.Key))
			case nameRow:
				sub, offset := parseSubject(r.Key), r.BodyOffset
				if !sub.isHolding {
					add(main, offset, len(r.Body), sub)
					continue
				}
				for _, c := range parseHolding(sub, r).inline {
					add(main, offset, len(c.bytes), sub)
					offset += int64(len(c.bytes))
				}
			}
		}
	})
	return extents, err
}
