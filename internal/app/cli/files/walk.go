package files

import (
	"fmt"
	"io/fs"
	"iter"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/strew/strew/internal/base/errkind"
)

// An Entry is one thing in a folder, at any depth.
type Entry struct {
	Path     string      // for OpenFound
	Relative string      // to the folder, with slashes
	Info     fs.FileInfo // of a regular file
	Skipped  string      // why it is not something to store
	Err      error       // why it could not be looked at
}

// Walk yields all that is in a folder, but of the folders only the empty and the
// unreadable ones. It follows no link below the folder itself.
func Walk(folder string) iter.Seq[Entry] {
	return func(yield func(Entry) bool) { walk(Entry{Path: folder}, yield) }
}

func walk(folder Entry, yield func(Entry) bool) bool {
	found, err := os.ReadDir(folder.Path)
	if err != nil {
		folder.Err = fmt.Errorf("cannot read the folder: %w", errkind.WithoutPath(err))
	} else if len(found) == 0 {
		folder.Skipped = "it is an empty folder"
	}
	if (err != nil || len(found) == 0) && !yield(folder) {
		return false
	}
	for _, d := range found {
		// filepath.Join would take a .. in the folder's path back through a link.
		e := Entry{Path: strings.TrimSuffix(folder.Path, separator) + separator + d.Name(), Relative: path.Join(folder.Relative, d.Name())}
		if d.IsDir() {
			if !walk(e, yield) {
				return false
			}
			continue
		}
		if e.Info, err = d.Info(); err != nil {
			e.Err = fmt.Errorf("cannot read it: %w", errkind.WithoutPath(err))
		} else if !e.Info.Mode().IsRegular() {
			e.Skipped = "it is " + kindOf(e.Info.Mode())
		}
		if !yield(e) {
			return false
		}
	}
	return true
}

const separator = string(filepath.Separator)

func kindOf(mode fs.FileMode) string {
	switch {
	case mode.IsRegular():
		return "a file"
	case mode.IsDir():
		return "a folder"
	case mode&fs.ModeSymlink != 0:
		return "a link"
	case mode&fs.ModeDevice != 0:
		return "a device"
	case mode&fs.ModeNamedPipe != 0:
		return "a FIFO"
	case mode&fs.ModeSocket != 0:
		return "a socket"
	}
	return "not a regular file"
}
