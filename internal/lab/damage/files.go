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

// A damager does one damage.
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
func (v *damager) candidates() ([]string, error) {
	entries, err := os.ReadDir(v.dir)
	var names []string
	for _, e := range entries {
		if e.Type().IsRegular() {
			names = append(names, e.Name())
		}
	}
	v.rng.Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
	if i := slices.Index(names, disk.MainFile); i >= 0 && v.rng.IntN(2) == 0 {
		names[0], names[i] = names[i], names[0]
	}
	return names, err
}

// onFile does a damage to the first candidate that it applies to.
func onFile(do func(*damager) error) func(*damager) error {
	return func(v *damager) error {
		names, err := v.candidates()
		if err != nil {
			return err
		}
		for _, name := range names {
			if err := v.with(name, do); !errors.Is(err, ErrNoTarget) {
				return err
			}
		}
		return ErrNoTarget
	}
}

// with takes a file that has gone, or that makes no sense already, as no target.
func (v *damager) with(name string, do func(*damager) error) (err error) {
	defer func() {
		if errors.Is(err, fs.ErrNotExist) || errors.Is(err, boltfile.ErrDamaged) {
			err = ErrNoTarget
		}
	}()
	path := filepath.Join(v.dir, name)
	if v.file, err = os.OpenFile(path, os.O_RDWR, 0); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, v.file.Close()) }()
	if v.data, err = boltfile.Map(path); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, v.data.Close()) }()

	v.report.File, v.used = name, int64(len(v.data))
	// A file that is not bbolt's is used to its end.
	_ = boltfile.Guard(func() { v.used = min(v.used, int64(boltfile.ReadLeniently(v.data).Pages)*pageBytes) })
	if v.used <= 0 {
		return ErrNoTarget
	}
	if damaged := boltfile.Guard(func() { err = do(v) }); damaged != nil {
		return damaged
	}
	return err
}

func (v *damager) write(offset int64, b []byte) error {
	v.report.Offset = offset
	_, err := v.file.WriteAt(b, offset)
	return err
}

// changeByte changes one of n bytes: by one bit, or to any other value.
func (v *damager) changeByte(offset int64, n int) error {
	if offset += int64(v.rng.IntN(n)); offset >= int64(len(v.data)) {
		return ErrNoTarget
	}
	mask := byte(1) << v.rng.IntN(8)
	if v.rng.IntN(2) == 0 {
		mask = byte(1 + v.rng.IntN(255))
	}
	return v.write(offset, []byte{v.data[offset] ^ mask})
}

func (v *damager) anyByte() error { return v.changeByte(0, int(v.used)) }

// anyPage returns a page, which is short at the end of a small file.
func (v *damager) anyPage() (offset int64, page []byte) {
	offset = v.rng.Int64N(v.used) / pageBytes * pageBytes
	return offset, bytes.Clone(v.data[offset:min(offset+pageBytes, v.used)])
}

func (v *damager) zeroPage() error {
	offset, page := v.anyPage()
	clear(page)
	return v.write(offset, page)
}

func (v *damager) misplacePage() error {
	const tries = 20
	for range tries {
		_, page := v.anyPage()
		if offset, other := v.anyPage(); !bytes.Equal(page, other) {
			return v.write(offset, page)
		}
	}
	return ErrNoTarget
}

func (v *damager) truncate() error {
	v.report.Offset = v.rng.Int64N(v.used)
	return v.file.Truncate(v.report.Offset)
}

func (v *damager) empty() error { return v.file.Truncate(0) }

func (v *damager) remove() error { return os.Remove(v.file.Name()) }

// value changes a byte of a chunk or a record. On a running node it must not
// hit a page of the main file that has been put to other use since it was
// listed, so it starts again unless the page is still the same. Only the moment
// between that look and the write is left to chance.
func (v *damager) value(chunks, records bool) error {
	const tries = 20
	for range tries {
		extents, err := disk.Extents(v.dir)
		if errors.Is(err, fs.ErrNotExist) || errors.Is(err, boltfile.ErrDamaged) {
			continue
		} else if err != nil {
			return err
		}
		extents = slices.DeleteFunc(extents, func(e disk.Extent) bool { return e.IsChunk && !chunks || !e.IsChunk && !records })
		if len(extents) == 0 {
			break
		}
		e := extents[v.rng.IntN(len(extents))]
		err = v.with(filepath.Base(e.Path), func(v *damager) error {
			if v.report.File == disk.MainFile && !disk.StillAt(v.data, e) {
				return ErrNoTarget
			}
			return v.changeByte(e.Offset, e.Bytes)
		})
		if !errors.Is(err, ErrNoTarget) {
			return err
		}
	}
	return ErrNoTarget
}
