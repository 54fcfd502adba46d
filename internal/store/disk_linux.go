package store

import (
	"os"

	"golang.org/x/sys/unix"
)

func preallocate(f *os.File, bytes int64) bool {
	return unix.Fallocate(int(f.Fd()), 0, 0, bytes) == nil
}

func punch(f *os.File, offset, bytes int64) bool {
	return unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, offset, bytes) == nil
}
