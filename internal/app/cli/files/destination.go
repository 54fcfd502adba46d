package files

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/strew/strew/internal/base/errkind"
)

// A Destination takes an object's data. A file gets all of it or none: the data
// goes to a temporary file beside it, which Commit puts in its place. A stream
// gets the data as it comes.
type Destination struct {
	// Path is the file, for the user.
	Path string
	// Counter, if not nil, follows the bytes written.
	Counter *atomic.Int64

	writer io.Writer
	file   *os.File // nil for a stream that is not ours to close

	// The rest is unset for a stream.
	dir             *os.Root
	name, temporary string
	folder          *Folder // nil for a file that the user named
}

// StandardOutput returns the destination that w is.
func StandardOutput(w io.Writer) *Destination { return &Destination{writer: w} }

// Create prepares the file that a user has named. As cp does, it follows a link,
// and writes into a FIFO or a device instead of replacing it.
func Create(ctx context.Context, path string) (*Destination, error) {
	d, err := create(ctx, path)
	if err != nil {
		return nil, writeError(path, err)
	}
	d.Path = path
	return d, nil
}

func create(ctx context.Context, path string) (*Destination, error) {
	existing, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		if _, err := os.Lstat(path); err == nil {
			return nil, errkind.Invalid.Errorf("it is a link to nothing")
		}
	case err != nil:
		return nil, err
	case !existing.Mode().IsRegular():
		file, err := openPatiently(ctx, path, os.O_WRONLY)
		if err != nil {
			return nil, err
		}
		context.AfterFunc(ctx, func() { _ = file.SetWriteDeadline(time.Now()) }) // only a FIFO can, and needs to
		return &Destination{writer: file, file: file}, nil
	default:
		if path, err = filepath.EvalSymlinks(path); err != nil {
			return nil, err
		}
	}
	parent, name := filepath.Split(path)
	dir, err := os.OpenRoot(cmp.Or(parent, "."))
	if err != nil {
		return nil, err
	}
	return createIn(dir, name, existing)
}

// createIn takes over dir. Existing is the file to be replaced, or nil.
func createIn(dir *os.Root, name string, existing fs.FileInfo) (*Destination, error) {
	d := &Destination{dir: dir, name: name, temporary: ".strew-" + rand.Text()[:16] + ".tmp"}
	mode := fs.FileMode(0o666)
	if existing != nil {
		mode = 0o600 // nobody who could not read the old file may open the new one meanwhile
	}
	var err error
	if d.file, err = dir.OpenFile(d.temporary, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode); err != nil {
		_ = dir.Close() // it was only read
		return nil, err
	}
	d.writer = d.file
	if existing != nil {
		keepOwner(d.file, existing)
		_ = d.file.Chmod(existing.Mode().Perm()) // some file systems have no modes
	}
	return d, nil
}

func (d *Destination) Write(p []byte) (int, error) {
	n, err := d.writer.Write(p)
	if d.Counter != nil {
		d.Counter.Add(int64(n))
	}
	return n, writeError(d.Path, err)
}

// Commit makes the data durable and gives it the file's name.
func (d *Destination) Commit() error { return writeError(d.Path, d.commit()) }

func (d *Destination) commit() error {
	switch {
	case d.file == nil:
		return nil
	case d.dir == nil:
		return d.file.Close()
	}
	if err := d.file.Sync(); err != nil {
		return err
	}
	if err := d.file.Close(); err != nil {
		return err
	}
	rename := func() error { return d.dir.Rename(d.temporary, d.name) }
	if d.folder != nil {
		rename = func() error { return d.folder.renameOnce(d.dir, d.temporary, d.name) }
	}
	if err := rename(); err != nil {
		return err
	}
	d.temporary = ""
	return syncFolder(d.dir)
}

// Close removes whatever has not been committed.
func (d *Destination) Close() {
	// Commit has reported the errors that matter.
	if d.file != nil {
		_ = d.file.Close()
	}
	if d.temporary != "" {
		_ = d.dir.Remove(d.temporary)
	}
	if d.dir != nil {
		_ = d.dir.Close()
	}
}

// syncFolder makes a new name durable, where the system can.
func syncFolder(dir *os.Root) error {
	file, err := dir.Open(".")
	if err != nil {
		return err
	}
	defer file.Close() //nolint:errcheck // it was only read
	err = file.Sync()
	if errors.Is(err, errors.ErrUnsupported) || errors.Is(err, syscall.EINVAL) || errors.Is(err, fs.ErrPermission) {
		return nil
	}
	return err
}

// writeError adds the next step. An empty path is standard output.
func writeError(path string, err error) error {
	if err == nil {
		return nil
	}
	where := "standard output"
	if path != "" {
		where = strconv.Quote(path)
	}
	kind, next := errkind.Of(err), "choose another destination"
	switch err = errkind.WithoutPath(err); {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return context.Canceled
	case errors.Is(err, syscall.EPIPE):
		return fmt.Errorf("the reader of %s closed it before the end; use --range to get only a part", where)
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT):
		next = "make room there, or " + next
	case errors.Is(err, fs.ErrNotExist):
		kind, next = errkind.Invalid, "make its folder first"
	case errors.Is(err, fs.ErrPermission), errors.Is(err, syscall.ENOTDIR):
		kind = errkind.Invalid
	}
	return kind.Errorf("cannot write %s: %w; %s", where, err, next)
}
