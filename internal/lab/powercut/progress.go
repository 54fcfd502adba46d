package powercut

import (
	"encoding/binary"
	"os"
	"path/filepath"

	bolt "go.etcd.io/bbolt"

	"github.com/strew/strew/internal/server/disk/boltfile"
	"github.com/strew/strew/internal/server/disk/table"
)

var firstKey = []byte{0}

// Progress returns a store's progress as of a transaction of its main file, by the
// format in docs/disk.md. It returns zero for any other file, and for one that is
// damaged on the way to its first row.
func Progress(tx *bolt.Tx) uint64 {
	const baseBytes = 8 // the head of the first row, which has no body
	rows := tx.Bucket([]byte("rows"))
	if rows == nil || !firstRowIsReachable(tx.DB().Path()) {
		return 0
	}
	first := rows.Get(firstKey)
	if len(first) < baseBytes {
		return 0
	}
	return binary.BigEndian.Uint64(first[len(first)-baseBytes:]) + uint64(tx.ID())
}

// firstRowIsReachable checks the pages that bbolt is about to follow, as it would follow
// a cycle until the stack overflows.
func firstRowIsReachable(path string) bool {
	if filepath.Base(path) == "main.new" {
		if _, err := os.Stat(path); err != nil { // the file was renamed after bbolt had opened it
			path = filepath.Join(filepath.Dir(path), "main.db")
		}
	}
	file, err := boltfile.Map(path)
	if err != nil {
		return false
	}
	defer file.Close() //nolint:errcheck // it is only read
	return boltfile.Guard(func() { table.ViewOf(boltfile.Read(file)).Get(firstKey) }) == nil
}
