//go:build !linux

package disk

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

func blockBytes(stat *unix.Statfs_t) int64 { return int64(stat.Bsize) }

func preallocate(*os.File, int64, int64) error { return errors.ErrUnsupported }

func pinsExtents(*os.File) bool { return false }

func flushFreed(*os.File) {}
