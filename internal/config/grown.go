package config

import (
	"os"
	"path/filepath"

	"github.com/strew/strew/internal/fault"
)

// MarkGrown returns when the mark beside a node's file would survive a power cut.
func MarkGrown(nodeFile string) error {
	path := nodeFile + GrownSuffix
	if _, err := os.Stat(path); err == nil {
		return syncDir(filepath.Dir(path)) // its maker may have died before this
	}
	return fault.WithoutPath(write(path, nil, os.Rename))
}
