package memory

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/strew/strew/internal/model/cluster"
)

// held is what a data directory would be after a power cut. Keeping that takes
// copies, so it is done only from HoldWrites on; what was written before counts
// as flushed by the kernel, which a real disk is free to do.
type held struct {
	dir     string
	entries string  // a folder of hard links: the directory as it was last synced
	files   []image // of the files that have been written since their last sync
}

type image struct {
	file *os.File
	info fs.FileInfo
	data []byte
}

// HoldWrites has a node's disk keep nothing that is not synced, until CutPower.
func (c *Cluster) HoldWrites(name cluster.NodeName) error {
	d := c.disk(name)
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.held != nil {
		return nil
	}
	d.held = &held{dir: d.dir, entries: d.dir + ".synced"}
	return d.held.linkEntries()
}

func (h *held) linkEntries() error {
	if err := errors.Join(os.RemoveAll(h.entries), os.Mkdir(h.entries, 0o700)); err != nil {
		return err
	}
	entries, err := os.ReadDir(h.dir)
	for _, e := range entries {
		// The store removes files without going through its disk.
		if err := os.Link(filepath.Join(h.dir, e.Name()), filepath.Join(h.entries, e.Name())); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return err
}

func (h *held) index(info fs.FileInfo) int {
	return slices.IndexFunc(h.files, func(i image) bool { return os.SameFile(i.info, info) })
}

func (h *held) beforeWrite(path string) error {
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) || err == nil && h.index(info) >= 0 {
		return nil
	}
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	data, err := os.ReadFile(path)
	h.files = append(h.files, image{file, info, data})
	return err
}

func (h *held) synced(f *os.File) error {
	info, err := f.Stat()
	switch {
	case err != nil:
		return err
	case info.IsDir():
		return h.linkEntries()
	}
	if i := h.index(info); i >= 0 {
		err = h.files[i].file.Close()
		h.files = slices.Delete(h.files, i, i+1)
	}
	return err
}

// dropHeld takes the directory of a node that has ended back to what was synced.
func (d *simDisk) dropHeld() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	h := d.held
	if d.held = nil; h == nil {
		return nil
	}
	var errs []error
	for _, i := range h.files {
		_, err := i.file.WriteAt(i.data, 0)
		errs = append(errs, err, i.file.Truncate(int64(len(i.data))), i.file.Close())
	}
	return errors.Join(append(errs, os.RemoveAll(h.dir), os.Rename(h.entries, h.dir))...)
}
