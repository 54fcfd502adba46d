package disk

import (
	"errors"
	"io/fs"
	"os"
	"time"
)

// A damaged main file is kept for a person to look at, but not for long: it may
// hold subshares that have since been deleted.
const (
	maxAsideAge   = 24 * time.Hour
	maxAsideBytes = 1 << 30
)

// retireMain renames the main file, which tells the next Open not to trust it.
func (s *Store) retireMain(name string) error {
	if err := os.Rename(s.path(mainName), s.path(name)); errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	return s.options.Disk.Sync(s.dirFile)
}

// setAside disposes of the former main file, once the new one is in place. It keeps
// a damaged one under asideName, with the present time, and removes a retired one.
// That needs no sync: if a power cut undoes it, the next Open does it again.
func (s *Store) setAside() error {
	err := os.Rename(s.path(damagedName), s.path(asideName))
	if err == nil {
		now := s.options.Now()
		err = os.Chtimes(s.path(asideName), now, now)
	} else if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	return errors.Join(err, remove(s.path(retiredName)))
}

// trimAside removes the file that was set aside when it is old or in the way.
func (s *Store) trimAside() error {
	var files, bytes int64
	defer func() {
		s.space.asideFiles.Store(files)
		s.space.asideBytes.Store(bytes)
	}()
	info, err := os.Stat(s.path(asideName))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	age := s.options.Now().Sub(info.ModTime()).Abs()
	if age > maxAsideAge || allocated(info) > maxAsideBytes || errors.Is(s.admit(0), ErrFull) {
		return remove(s.path(asideName))
	}
	files, bytes = 1, allocated(info)
	return nil
}
