package files

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync/atomic"
	"syscall"

	"github.com/strew/strew/internal/base/errkind"
)

// ErrChanged is a source's error in place of the end of a file that changed.
var ErrChanged = errors.New("the file changed while it was being read, so nothing was stored; store it again once it is at rest")

// A Source is a file or a stream to store.
type Source struct {
	// Size is what is left of a regular file, and 0 for a stream.
	Size int64
	// Counter, if not nil, follows the bytes read, and goes back on a Seek.
	Counter *atomic.Int64

	reader io.Reader
	close  func() error
	file   *os.File    // nil for a stream
	opened fs.FileInfo // of file
	offset int64
}

// Open opens the file, FIFO or device that a user has named.
func Open(ctx context.Context, path string) (*Source, error) {
	file, err := openContext(ctx, path, os.O_RDONLY)
	if err != nil {
		return nil, errkind.Invalid.Errorf("cannot read %q: %w; check the path", path, errkind.WithoutPath(err))
	}
	if info, err := file.Stat(); err == nil && info.IsDir() {
		_ = file.Close() // it was only read
		return nil, errkind.Invalid.Errorf("%q is a folder; add -r to store the files in it", path)
	}
	s := From(ctx, file)
	s.close = file.Close
	return s, nil
}

// OpenFound opens a regular file that a walk has come upon, unless something
// else has taken its place since.
func OpenFound(path string, found fs.FileInfo) (*Source, error) {
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0) // a FIFO would block
	if err != nil {
		return nil, fmt.Errorf("cannot read it: %w", errkind.WithoutPath(err))
	}
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() || !os.SameFile(info, found) {
		_ = file.Close() // it was only read
		return nil, ErrChanged
	}
	return &Source{Size: info.Size(), reader: file, close: file.Close, file: file, opened: info}, nil
}

// From returns the source that r is, such as standard input. Closing it leaves r open.
func From(ctx context.Context, r io.Reader) *Source {
	s := &Source{close: func() error { return nil }}
	if file, ok := r.(*os.File); ok {
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
			if s.offset, err = file.Seek(0, io.SeekCurrent); err == nil {
				s.reader, s.file, s.opened, s.Size = file, file, info, max(info.Size()-s.offset, 0)
				return s
			}
		}
	}
	// A stream's read may block for good, so another goroutine does it.
	out, in := io.Pipe()
	stop := context.AfterFunc(ctx, func() { in.CloseWithError(context.Cause(ctx)) })
	go func() {
		defer stop()
		_, err := io.Copy(in, r)
		// An interrupt also ends the program that feeds a pipe, and that is not the data's end.
		in.CloseWithError(cmp.Or(context.Cause(ctx), err))
	}()
	s.reader = out
	return s
}

// Read ends with ErrChanged instead of io.EOF if the file was written to meanwhile.
func (s *Source) Read(p []byte) (int, error) {
	n, err := s.reader.Read(p)
	s.moveTo(s.offset + int64(n))
	// A file that keeps growing has no end to wait for.
	if s.file != nil && (err == io.EOF || s.offset > s.opened.Size()) {
		now, err := s.file.Stat()
		if err != nil || now.Size() != s.opened.Size() || !now.ModTime().Equal(s.opened.ModTime()) {
			return n, ErrChanged
		}
	}
	return n, err
}

// Seek lets a store begin again on other nodes. It fails for a stream.
func (s *Source) Seek(offset int64, whence int) (int64, error) {
	if s.file == nil {
		return 0, errors.ErrUnsupported
	}
	offset, err := s.file.Seek(offset, whence)
	if err == nil {
		s.moveTo(offset)
	}
	return offset, err
}

func (s *Source) moveTo(offset int64) {
	if s.Counter != nil {
		s.Counter.Add(offset - s.offset)
	}
	s.offset = offset
}

// Close releases the file.
func (s *Source) Close() {
	if pipe, ok := s.reader.(*io.PipeReader); ok {
		_ = pipe.Close() // it never fails
	}
	_ = s.close() // it was only read
}

// openContext is os.OpenFile, but gives up when ctx ends. Opening a FIFO blocks until its
// other end is opened.
func openContext(ctx context.Context, path string, flag int) (*os.File, error) {
	var file *os.File
	opened := make(chan error)
	go func() {
		var err error
		file, err = os.OpenFile(path, flag, 0)
		select {
		case opened <- err:
		case <-ctx.Done():
			_ = file.Close() // nobody has used it
		}
	}()
	select {
	case err := <-opened:
		return file, err
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}
