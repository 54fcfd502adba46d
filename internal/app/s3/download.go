package s3

import (
	"cmp"
	"errors"
	"io"
	"iter"

	"github.com/versity/versitygw/s3err"

	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
)

// A download turns objects.Get, which writes, into something to read from. It
// hands on the cluster's own buffers, and is for one goroutine at a time.
type download struct {
	next  func() ([]byte, error, bool)
	stop  func()
	chunk []byte
	err   error // what cut it short
	ended bool

	failed func(error) // if not nil, told of an error that comes after the first bytes
	conn   *clientConn // the connection behind the writer that WriteTo is given
}

var errAbandoned = errors.New("the download was abandoned")

type yieldWriter func([]byte, error) bool

func (yield yieldWriter) Write(p []byte) (int, error) {
	if len(p) > 0 && !yield(p, nil) {
		return 0, errAbandoned
	}
	return len(p), nil
}

// download returns once the first bytes have arrived, so that an object that cannot be
// read gives an error response, and not one that breaks off. The function which is not
// called after download has returned.
func (b *backend) download(key format.Key, which objects.Range) (*download, error) {
	if !b.downloads.TryAcquire(1) {
		return nil, s3err.GetAPIError(s3err.ErrSlowDown)
	}
	d := new(download)
	d.next, d.stop = iter.Pull2(func(yield func([]byte, error) bool) {
		defer b.downloads.Release(1)
		if _, err := objects.Get(b.lifetime, b.peers, key, yieldWriter(yield), which); err != nil && !errors.Is(err, errAbandoned) {
			yield(nil, err)
		}
	})
	if !d.fill() && d.err != nil {
		return nil, d.err
	}
	return d, nil
}

// fill reports whether there are bytes in hand. If not, it has ended or failed.
func (d *download) fill() bool {
	if len(d.chunk) == 0 && d.err == nil && !d.ended {
		var more bool
		if d.chunk, d.err, more = d.next(); !more {
			d.ended = true
		} else if d.err != nil {
			d.stop()
			if d.failed != nil {
				d.failed(d.err)
			}
		}
	}
	return len(d.chunk) > 0
}

func (d *download) Read(p []byte) (int, error) {
	if !d.fill() {
		return 0, cmp.Or(d.err, io.EOF)
	}
	n := copy(p, d.chunk)
	d.chunk = d.chunk[n:]
	return n, nil
}

func (d *download) WriteTo(w io.Writer) (written int64, err error) {
	const recordBytes = 16 << 10 // the most that TLS sends at a time
	write := func() error {
		n, err := w.Write(d.chunk)
		d.chunk = d.chunk[n:]
		written += int64(n)
		return err
	}
	for d.fill() {
		if len(d.chunk) > recordBytes {
			err = d.conn.coalesce(write)
		} else {
			err = write()
		}
		if err != nil {
			return written, err
		}
	}
	return written, d.err
}

func (d *download) Close() error {
	d.chunk, d.err = nil, errAbandoned
	d.stop()
	return nil
}
