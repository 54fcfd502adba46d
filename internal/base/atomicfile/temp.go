package atomicfile

import (
	"crypto/rand"
	"io/fs"
	"os"
)

// A Temp is a temporary file on its way to a final name. The caller writes to it,
// calls Commit, and in any case calls Discard.
type Temp struct {
	*os.File
	// BestEffortDirSync has Commit use [TrySyncDir], for a directory that may be on
	// any kind of file system. Otherwise a directory that cannot be synced is an error.
	BestEffortDirSync bool

	dir  Dir
	name string // within dir; empty once it has been published
}

// NewTemp creates a temporary file in dir, with the permissions perm less the umask.
func NewTemp(dir Dir, perm fs.FileMode) (*Temp, error) {
	name := ".strew-" + rand.Text()[:16] + ".tmp"
	file, err := dir.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, perm)
	if err != nil {
		return nil, err
	}
	return &Temp{File: file, dir: dir, name: name}, nil
}

// Commit makes the data durable, calls publish, and makes the new name durable.
// Publish gets the file's name within its directory, and must move the file from
// there to its final name in that same directory.
func (t *Temp) Commit(publish func(tempName string) error) error {
	if err := t.Sync(); err != nil {
		return err
	}
	if err := t.Close(); err != nil {
		return err
	}
	if err := publish(t.name); err != nil {
		return err
	}
	t.name = ""
	if t.BestEffortDirSync {
		return TrySyncDir(t.dir)
	}
	return syncDir(t.dir)
}

// Discard removes the file unless it has been published.
func (t *Temp) Discard() {
	// Commit has reported the errors that matter.
	_ = t.Close()
	if t.name != "" {
		_ = t.dir.Remove(t.name)
	}
}
