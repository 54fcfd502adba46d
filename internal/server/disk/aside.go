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
// It returns when that is synced, as a power cut could otherwise bring the file back
// and yet keep a later rename of the new one.
func (s *Store) setAside() error {
	// The last process may have died between a rename and its sync. Until that is
	// synced, a power cut may still need the former main file.
	if err := s.options.Disk.Sync(s.dirFile); err != nil {
		return err
	}
	renameErr := os.Rename(s.path(damagedName), s.path(asideName))
	removeErr := os.Remove(s.path(retiredName))
	var timeErr, syncErr error
	if renameErr == nil {
		now := s.options.Now()
		timeErr = os.Chtimes(s.path(asideName), now, now)
	}
	if renameErr == nil || removeErr == nil {
		syncErr = s.options.Disk.Sync(s.dirFile)
	}
	return errors.Join(unlessMissing(renameErr), unlessMissing(removeErr), timeErr, syncErr)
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
