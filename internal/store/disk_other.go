//go:build !linux

package store

import "os"

func preallocate(*os.File, int64) bool { return false }

func punch(*os.File, int64, int64) bool { return false }
