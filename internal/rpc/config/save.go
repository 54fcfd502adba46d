package config

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"

	"github.com/strew/strew/internal/base/errkind"
)

// Save writes a new file, and any missing folder above it. If path exists, it is
// left alone and the error matches fs.ErrExist.
func (n *Node) Save(path string) error { return save(path, n, place) }

// Save writes a new file, as [Node.Save] does.
func (c *Client) Save(path string) error { return save(path, c, place) }

// Save writes a new file, as [Node.Save] does.
func (a *Authority) Save(path string) error { return save(path, a, place) }

// Replace writes the file whether or not it exists. After a crash it is whole,
// either old or new.
func (n *Node) Replace(path string) error { return save(path, n, os.Rename) }

// Replace writes the file, as [Node.Replace] does.
func (c *Client) Replace(path string) error { return save(path, c, os.Rename) }

// Replace writes the file, as [Node.Replace] does.
func (a *Authority) Replace(path string) error { return save(path, a, os.Rename) }

func save(path string, f file, publish func(temp, path string) error) error {
	data, err := encode(f)
	if err == nil {
		err = write(path, data, publish)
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

func write(path string, data []byte, publish func(temp, path string) error) error {
	dir := filepath.Dir(path)
	if err := makeDir(dir); err != nil {
		return err
	}
	temp, err := os.CreateTemp(dir, ".strew-*") // mode 0600
	if err != nil {
		return err
	}
	_, err = temp.Write(data)
	if err = cmp.Or(err, temp.Sync(), temp.Close()); err == nil {
		err = publish(temp.Name(), path)
	}
	_ = os.Remove(temp.Name()) // already gone after a rename
	if err != nil {
		return err
	}
	return syncDir(dir)
}

// place gives temp the name path unless that is taken.
func place(temp, path string) error {
	err := os.Link(temp, path)
	if err == nil || errors.Is(err, fs.ErrExist) {
		return err
	}
	// Without hard links, as on FAT, claim the name first.
	claim, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if err := cmp.Or(claim.Close(), os.Rename(temp, path)); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

// makeDir is os.MkdirAll with every new entry synced.
func makeDir(dir string) error {
	parent := filepath.Dir(dir)
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) || parent == dir {
		return err
	}
	if err := makeDir(parent); err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	return syncDir(parent)
}

func syncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil // it has no such call
	}
	d, err := os.Open(dir)
	if err != nil {
		return err
	}
	return cmp.Or(d.Sync(), d.Close())
}
