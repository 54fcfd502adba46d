package powercut

import (
	"encoding/binary"

	bolt "go.etcd.io/bbolt"
)

// Progress returns a store's progress as of a transaction of its main file, by the
// format in docs/disk.md. It returns zero for any other file.
func Progress(tx *bolt.Tx) uint64 {
	const baseBytes = 8 // the head of the first row, which has no body
	rows := tx.Bucket([]byte("rows"))
	if rows == nil {
		return 0
	}
	first := rows.Get([]byte{0})
	if len(first) < baseBytes {
		return 0
	}
	return binary.BigEndian.Uint64(first[len(first)-baseBytes:]) + uint64(tx.ID())
}
