package atomicfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// Replace writes a file whether or not it exists. The file gets the permissions perm
// less the umask. A symbolic link at path is replaced, not followed.
func Replace(path string, data []byte, perm fs.FileMode) error {
	return write(path, data, perm, os.Rename)
}

// Create is [Replace] for a new file. If path exists, it is left alone and the error
// matches [fs.ErrExist].
func Create(path string, data []byte, perm fs.FileMode) error {
	return write(path, data, perm, renameIfAbsent)
}

func write(path string, data []byte, perm fs.FileMode, rename func(from, to string) error) error {
	dir := dirPath(filepath.Dir(path))
	temp, err := NewTemp(dir, perm)
	if err != nil {
		return err
	}
	defer temp.Discard()
	if _, err := temp.Write(data); err != nil {
		return err
	}
	return temp.Commit(func(tempName string) error { return rename(dir.join(tempName), path) })
}

// renameIfAbsent makes a hard link, which unlike a rename fails if the name is taken.
func renameIfAbsent(from, to string) error {
	switch err := os.Link(from, to); {
	case err == nil:
		_ = os.Remove(from) // the file is in place, and a second name does no harm
		return nil
	case errors.Is(err, fs.ErrExist):
		return err
	}
	return claimAndRename(from, to)
}

// claimAndRename is for a file system without hard links, such as FAT. It takes the
// name with an empty file first, which is what a crash in between would leave.
func claimAndRename(from, to string) error {
	claim, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	err = claim.Close()
	if err == nil {
		err = os.Rename(from, to)
	}
	if err != nil {
		return errors.Join(err, os.Remove(to))
	}
	return nil
}
