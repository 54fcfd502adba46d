//go:build linux || darwin

package disk

import (
	"os"

	"golang.org/x/sys/unix"
)

// holeBytes adds up the holes in the first bytes of a file, as far as the file
// system tells of them. It moves the file's offset.
func holeBytes(f *os.File, size int64) (holes int64) {
	for offset := int64(0); offset < size; {
		hole, err := f.Seek(offset, unix.SEEK_HOLE)
		if err != nil || hole >= size {
			break
		}
		// The search for data fails in a hole that reaches the end.
		if offset, err = f.Seek(hole, unix.SEEK_DATA); err != nil {
			offset = size
		}
		if offset <= hole {
			break // it has just been written
		}
		holes += min(offset, size) - hole
	}
	return holes
}
