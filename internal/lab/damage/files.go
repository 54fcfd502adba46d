package damage

import (
	"bytes"
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"

	"github.com/strew/strew/internal/server/disk"
	"github.com/strew/strew/internal/server/disk/boltfile"
)

const pageBytes = boltfile.PageBytes

// A damager does one damage. The order of its random draws decides what a seed does.
type damager struct {
	dir    string
	rng    *rand.Rand
	report Report

	// The file that it has picked.
	file *os.File
	data boltfile.Mapping
	used int64 // where the file's pages end, which may be before the file does
}

// candidates returns the names of the files in the order in which to try them.
func (d *damager) candidates() ([]string, error) {
	entries, err := os.ReadDir(d.dir)
	var names []string
	for _, e := range entries {
		if e.Type().IsRegular() {
			names = append(names, e.Name())
		}
	}
	d.rng.Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
	if i := slices.Index(names, disk.MainFile); i >= 0 && d.rng.IntN(2) == 0 {
		names[0], names[i] = names[i], names[0]
	}
	return names, err
}

// onFile does a damage to the first candidate that it applies to.
func onFile(do func(*damager) error) func(*damager) error {
	return func(d *damager) error {
		names, err := d.candidates()
		if err != nil {
			return err
		}
		for _, name := range names {
			if err := d.with(name, do); !errors.Is(err, ErrNoTarget) {
				return err
			}
		}
		return ErrNoTarget
	}
}

// with opens and maps a file, and calls do. A file that has gone, or that is unreadable
// already, gives ErrNoTarget.
func (d *damager) with(name string, do func(*damager) error) (err error) {
	defer func() {
		if errors.Is(err, fs.ErrNotExist) || errors.Is(err, boltfile.ErrDamaged) {
			err = ErrNoTarget
		}
	}()
	path := filepath.Join(d.dir, name)
	if d.file, err = os.OpenFile(path, os.O_RDWR, 0); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.file.Close()) }()
	if d.data, err = boltfile.Map(path); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.data.Close()) }()

	d.report.File = name
	d.used = int64(len(d.data))
	// A file that is not bbolt's is used to its end.
	_ = boltfile.Guard(func() { d.used = min(d.used, int64(boltfile.ReadLeniently(d.data).Pages)*pageBytes) })
	if d.used <= 0 {
		return ErrNoTarget
	}
	if damaged := boltfile.Guard(func() { err = do(d) }); damaged != nil {
		return damaged
	}
	return err
}

func (d *damager) write(offset int64, b []byte) error {
	d.report.Offset = offset
	_, err := d.file.WriteAt(b, offset)
	return err
}

// changeByte changes one of n bytes: by one bit, or to any other value.
func (d *damager) changeByte(offset int64, n int) error {
	offset += int64(d.rng.IntN(n))
	if offset >= int64(len(d.data)) {
		return ErrNoTarget
	}
	mask := byte(1) << d.rng.IntN(8)
	if d.rng.IntN(2) == 0 {
		mask = byte(1 + d.rng.IntN(255))
	}
	return d.write(offset, []byte{d.data[offset] ^ mask})
}

func (d *damager) anyByte() error { return d.changeByte(0, int(d.used)) }

// anyPage returns a page, which is short at the end of a small file.
func (d *damager) anyPage() (offset int64, page []byte) {
	offset = d.rng.Int64N(d.used) / pageBytes * pageBytes
	return offset, bytes.Clone(d.data[offset:min(offset+pageBytes, d.used)])
}

func (d *damager) zeroPage() error {
	offset, page := d.anyPage()
	clear(page)
	return d.write(offset, page)
}

func (d *damager) misplacePage() error {
	const tries = 20
	for range tries {
		_, page := d.anyPage()
		if offset, other := d.anyPage(); !bytes.Equal(page, other) {
			return d.write(offset, page)
		}
	}
	return ErrNoTarget
}

func (d *damager) truncate() error {
	d.report.Offset = d.rng.Int64N(d.used)
	return d.file.Truncate(d.report.Offset)
}

func (d *damager) empty() error { return d.file.Truncate(0) }

func (d *damager) remove() error { return os.Remove(d.file.Name()) }

// value changes a byte of a chunk or a record. On a running node it must not
// hit a page of the main file that has been put to other use since it was
// listed, so it starts again unless the page is still the same. Only the moment
// between that look and the write is left to chance.
func (d *damager) value(chunks, records bool) error {
	const tries = 20
	for range tries {
		extents, err := disk.Extents(d.dir)
		if errors.Is(err, fs.ErrNotExist) || errors.Is(err, boltfile.ErrDamaged) {
			continue
		} else if err != nil {
			return err
		}
		extents = slices.DeleteFunc(extents, func(e disk.Extent) bool { return (e.IsChunk && !chunks) || (!e.IsChunk && !records) })
		if len(extents) == 0 {
			break
		}
		e := extents[d.rng.IntN(len(extents))]
		err = d.with(filepath.Base(e.Path), func(d *damager) error {
			if d.report.File == disk.MainFile && !disk.StillAt(d.data, e) {
				return ErrNoTarget
			}
			return d.changeByte(e.Offset, e.Bytes)
		})
		if !errors.Is(err, ErrNoTarget) {
			return err
		}
	}
	return ErrNoTarget
}
