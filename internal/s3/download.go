package s3

import (
	"errors"
	"io"
	"iter"

	"github.com/strew/strew/internal/object"
	"github.com/strew/strew/internal/objects"
)

// A download turns objects.Get, which writes, into something to read from. It
// hands on the cluster's own buffers, and is for one goroutine at a time.
type download struct {
	next  func() ([]byte, error, bool)
	stop  func()
	chunk []byte
	err   error

	failed func(error) // if not nil, told of an error that comes after the first bytes
}

var errAbandoned = errors.New("the download was abandoned")

type yieldWriter func([]byte, error) bool

func (yield yieldWriter) Write(p []byte) (int, error) {
	if len(p) > 0 && !yield(p, nil) {
		return 0, errAbandoned
	}
	return len(p), nil
}

// download returns once the first bytes are in hand, so that an object that cannot
// be read is an error, and not a response that breaks off. Which is not called after that.
func (b *backend) download(key object.Key, which objects.Range) (*download, error) {
	d := new(download)
	d.next, d.stop = iter.Pull2(func(yield func([]byte, error) bool) {
		if _, err := objects.Get(b.life, b.peers, key, yieldWriter(yield), which); err != nil && !errors.Is(err, errAbandoned) {
			yield(nil, err)
		}
	})
	if !d.fill() && !errors.Is(d.err, io.EOF) {
		return nil, d.err
	}
	return d, nil
}

// fill reports whether there are bytes in hand. If not, d.err says why.
func (d *download) fill() bool {
	if len(d.chunk) == 0 && d.err == nil {
		var more bool
		if d.chunk, d.err, more = d.next(); !more {
			d.err = io.EOF
		} else if d.err != nil {
			if d.stop(); d.failed != nil {
				d.failed(d.err)
			}
		}
	}
	return len(d.chunk) > 0
}

func (d *download) Read(p []byte) (int, error) {
	if !d.fill() {
		return 0, d.err
	}
	n := copy(p, d.chunk)
	d.chunk = d.chunk[n:]
	return n, nil
}

func (d *download) WriteTo(w io.Writer) (written int64, err error) {
	for d.fill() {
		n, err := w.Write(d.chunk)
		if d.chunk, written = d.chunk[n:], written+int64(n); err != nil {
			return written, err
		}
	}
	if errors.Is(d.err, io.EOF) {
		return written, nil
	}
	return written, d.err
}

func (d *download) Close() error {
	d.chunk, d.err = nil, errAbandoned
	d.stop()
	return nil
}
