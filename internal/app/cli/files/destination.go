package files

import (
	"cmp"
	"context"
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

	"github.com/strew/strew/internal/base/atomicfile"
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
	stream *os.File // the FIFO or device that Create opened, if any

	// The rest is unset for a stream.
	temp   *atomicfile.Temp
	dir    *os.Root
	name   string  // within dir
	folder *Folder // nil for a file that the user named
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
		file, err := openContext(ctx, path, os.O_WRONLY)
		if err != nil {
			return nil, err
		}
		context.AfterFunc(ctx, func() { _ = file.SetWriteDeadline(time.Now()) }) // only a FIFO has deadlines, and only it can block
		return &Destination{writer: file, stream: file}, nil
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

// createIn prepares the file name in dir, and takes over the closing of dir. Existing
// is the file to be replaced, or nil.
func createIn(dir *os.Root, name string, existing fs.FileInfo) (*Destination, error) {
	mode := fs.FileMode(0o666)
	if existing != nil {
		mode = 0o600 // nobody who could not read the old file may open the new one meanwhile
	}
	temp, err := atomicfile.NewTemp(dir, mode)
	if err != nil {
		_ = dir.Close() // it was only read
		return nil, err
	}
	temp.BestEffortDirSync = true // a user may get objects onto any file system
	if existing != nil {
		keepOwner(temp.File, existing)
		_ = temp.Chmod(existing.Mode().Perm()) // some file systems have no modes
	}
	return &Destination{writer: temp, temp: temp, dir: dir, name: name}, nil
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
	case d.temp != nil:
		return d.temp.Commit(d.publish)
	case d.stream != nil:
		return d.stream.Close()
	}
	return nil
}

func (d *Destination) publish(tempName string) error {
	if d.folder != nil {
		return d.folder.renameOnce(d.dir, tempName, d.name)
	}
	return d.dir.Rename(tempName, d.name)
}

// Close removes whatever has not been committed.
func (d *Destination) Close() {
	// Commit has reported the errors that matter.
	if d.stream != nil {
		_ = d.stream.Close()
	}
	if d.temp != nil {
		d.temp.Discard()
		_ = d.dir.Close()
	}
}

// writeError names the destination and says what to do next. An empty path is standard
// output.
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
