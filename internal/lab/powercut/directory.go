package powercut

import (
	"errors"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
)

// A file is one inode, under whatever name.
type file struct {
	link   string // a hard link outside the directory, which outlasts a removal
	info   fs.FileInfo
	synced image
	// These number the file's syncs, which may overlap, in the order in which they began.
	begun, finished int
}

// entries are the contents of a directory.
type entries map[string]*file

// A change gives a file a name in place of any that it had, or removes it if name is "".
type change struct {
	name    string
	file    *file
	renames bool
}

func (e entries) apply(c change) {
	maps.DeleteFunc(e, func(_ string, f *file) bool { return f == c.file })
	if c.name != "" {
		e[c.name] = c.file
	}
}

func (e entries) has(f *file) bool { return slices.Contains(slices.Collect(maps.Values(e)), f) }

// A directory is what is known of a data directory while its writes are held.
type directory struct {
	path   string
	links  string // the folder of the files' links
	buffer []byte // for reading images

	files   []*file
	present entries  // as last observed
	changes []change // that lead from an empty directory to the present one
	synced  int      // how many of those are synced
	rooted  bool     // the directory's own entry in its parent is synced
}

// holdDirectory counts all that a directory has now as synced. It need not exist yet.
func holdDirectory(path string, buffer []byte) (*directory, error) {
	d := &directory{path: path, links: path + ".held", buffer: buffer, present: entries{}}
	if err := os.Mkdir(d.links, 0o700); err != nil {
		return nil, err
	}
	if err := d.observe(); err != nil {
		return nil, err
	}
	d.synced = len(d.changes)
	d.rooted = exists(path)
	for _, f := range d.files {
		var err error
		if f.synced, err = d.read(f); err != nil {
			return nil, err
		}
	}
	return d, nil
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func (d *directory) read(f *file) (image, error) { return readImage(f.link, f.synced, d.buffer) }

// find returns nil for a file that has not been observed.
func (d *directory) find(info fs.FileInfo) *file {
	for _, f := range d.files {
		if os.SameFile(f.info, info) {
			return f
		}
	}
	return nil
}

// observe notes what has been created, renamed and removed since it was last called.
func (d *directory) observe() error {
	list, err := os.ReadDir(d.path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	now := entries{}
	var named []change
	for _, entry := range list {
		f, err := d.identify(entry)
		if errors.Is(err, fs.ErrNotExist) {
			continue // the store has just removed it
		} else if err != nil {
			return err
		}
		now[entry.Name()] = f
		if d.present[entry.Name()] != f {
			named = append(named, change{entry.Name(), f, d.present.has(f)})
		}
	}
	for _, name := range slices.Sorted(maps.Keys(d.present)) {
		f := d.present[name]
		if now[name] == f || now.has(f) {
			continue
		}
		if renamedOver := d.present.has(now[name]); !renamedOver {
			d.changes = append(d.changes, change{file: f})
		}
	}
	d.changes = append(d.changes, named...)
	d.present = now
	return nil
}

// identify returns the file of an entry. One that is new has nothing synced.
func (d *directory) identify(entry fs.DirEntry) (*file, error) {
	info, err := entry.Info()
	if err != nil {
		return nil, err
	}
	if f := d.find(info); f != nil {
		return f, nil
	}
	f := &file{link: filepath.Join(d.links, strconv.Itoa(len(d.files)))}
	if err := os.Link(filepath.Join(d.path, entry.Name()), f.link); err != nil {
		return nil, err
	}
	d.files = append(d.files, f)
	f.info, err = os.Stat(f.link)
	return f, err
}

func (d *directory) hasUnsyncedRename() bool {
	return slices.ContainsFunc(d.changes[d.synced:], func(c change) bool { return c.renames })
}

// arrange gives the directory exactly these entries.
func (d *directory) arrange(want entries) error {
	list, err := os.ReadDir(d.path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	errs := []error{err}
	for _, entry := range list {
		errs = append(errs, os.Remove(filepath.Join(d.path, entry.Name())))
	}
	for _, name := range slices.Sorted(maps.Keys(want)) {
		errs = append(errs, os.Link(want[name].link, filepath.Join(d.path, name)))
	}
	return errors.Join(errs...)
}

// cut loses a random part of what is not synced.
func (d *directory) cut(rng *rand.Rand) error {
	if !d.rooted && rng.IntN(2) == 0 {
		return os.RemoveAll(d.path)
	}
	share := []float64{0, 0.5, 0.5, 1}[rng.IntN(4)] // of the unsynced changes, that is kept
	left := entries{}
	for i, c := range d.changes {
		if i < d.synced || rng.Float64() < share {
			left.apply(c)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(left)) {
		f := left[name]
		now, err := d.read(f)
		if err != nil {
			return err
		}
		if err := tear(f.link, f.synced, now, rng); err != nil {
			return err
		}
	}
	return d.arrange(left)
}
