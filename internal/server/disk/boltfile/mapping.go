package boltfile

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// A Mapping is a whole file, mapped for reading.
type Mapping []byte

// Map maps a file as long as it is now.
func Map(path string) (Mapping, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	var m Mapping
	info, err := f.Stat()
	if err == nil && info.Size() > 0 {
		m, err = mapFile(f, info.Size())
	}
	return m, errors.Join(err, f.Close())
}

func mapFile(f *os.File, bytes int64) (Mapping, error) {
	data, err := unix.Mmap(int(f.Fd()), 0, int(bytes), unix.PROT_READ, unix.MAP_SHARED)
	if err != nil {
		return nil, fmt.Errorf("map %s: %w", f.Name(), err)
	}
	_ = unix.Madvise(data, unix.MADV_RANDOM) // only a hint
	return data, nil
}

// Close unmaps the file.
func (m Mapping) Close() error {
	if m == nil {
		return nil
	}
	return unix.Munmap(m)
}
