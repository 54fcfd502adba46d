//go:build !linux && !darwin

package disk

import (
	"errors"
	"os"
)

func punch(*os.File, int64, int64) error { return errors.ErrUnsupported }

func holeBytes(*os.File, int64) int64 { return 0 }
