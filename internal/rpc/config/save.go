package config

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/strew/strew/internal/base/atomicfile"
	"github.com/strew/strew/internal/base/errkind"
)

// Save writes a new file, and any missing folder above it. If path exists, it is
// left alone and the error matches fs.ErrExist.
func (n *Node) Save(path string) error { return save(path, n, atomicfile.Create) }

// Save writes a new file, as [Node.Save] does.
func (c *Client) Save(path string) error { return save(path, c, atomicfile.Create) }

// Save writes a new file, as [Node.Save] does.
func (a *Authority) Save(path string) error { return save(path, a, atomicfile.Create) }

// Replace writes the file whether or not it exists. After a crash it is whole,
// either old or new.
func (n *Node) Replace(path string) error { return save(path, n, atomicfile.Replace) }

// Replace writes the file, as [Node.Replace] does.
func (c *Client) Replace(path string) error { return save(path, c, atomicfile.Replace) }

// Replace writes the file, as [Node.Replace] does.
func (a *Authority) Replace(path string) error { return save(path, a, atomicfile.Replace) }

func save(path string, f file, write writeFunc) error {
	data, err := encode(f)
	if err == nil {
		err = writePrivate(path, data, write)
	}
	switch {
	case err == nil:
		return nil
	case errors.Is(err, fs.ErrExist):
		return errkind.Invalid.Errorf("%q: %w; remove it or choose another path", path, fs.ErrExist)
	default:
		return fmt.Errorf("cannot write %q: %w", path, errkind.WithoutPath(err))
	}
}

// encode refuses what could not be loaded again.
func encode(f file) ([]byte, error) {
	if err := f.check(); err != nil {
		return nil, err
	}
	data, err := json.MarshalIndent(f.document(), "", "  ")
	if len(data) >= MaxFileBytes {
		return nil, errkind.Invalid.Errorf("it would be over %d MiB", MaxFileBytes>>20)
	}
	return append(data, '\n'), err
}

// A writeFunc is [atomicfile.Create] or [atomicfile.Replace].
type writeFunc func(path string, data []byte, perm fs.FileMode) error

// writePrivate writes a file, and any missing folder above it, for its owner alone.
func writePrivate(path string, data []byte, write writeFunc) error {
	if err := atomicfile.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	return write(path, data, 0o600)
}
