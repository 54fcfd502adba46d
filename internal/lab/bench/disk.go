package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"

	"golang.org/x/sync/errgroup"

	"github.com/strew/strew/internal/base/buffer"
	"github.com/strew/strew/internal/ops/seats"
)

// Disk is the yardstick of what the disk alone allows. For each object, N writers
// put an Mth of its size each into plain files, and sync as often as holders do.
// It does no sealing, coding or sending, and keeps no record.
type Disk struct {
	Dir  string
	M, N int
}

func (d Disk) path(name string, piece int) string {
	return filepath.Join(d.Dir, fmt.Sprint(path.Base(name), ".", piece))
}

// Store writes the object to the first M files, and as much again to each of the others.
func (d Disk) Store(ctx context.Context, name string, data *io.SectionReader) error {
	size := (data.Size() + int64(d.M) - 1) / int64(d.M)
	var writers errgroup.Group
	for piece := range d.N {
		writers.Go(func() (err error) {
			f, err := os.Create(d.path(name, piece))
			if err != nil {
				return err
			}
			defer func() { err = errors.Join(err, f.Close()) }()
			room := buffer.Get(int(min(size+1, int64(seats.SegmentSeatBytes(d.N)))))
			defer buffer.Put(room)
			for src, more := io.NewSectionReader(data, int64(piece%d.M)*size, size), true; more && ctx.Err() == nil; {
				n, short := io.ReadFull(src, room)
				if _, err := f.Write(room[:n]); err != nil {
					return err
				}
				if err := f.Sync(); err != nil {
					return err
				}
				more = short == nil
			}
			return ctx.Err()
		})
	}
	return writers.Wait()
}

// Get reads the first M files.
func (d Disk) Get(_ context.Context, name string, w io.Writer) error {
	room := buffer.Get(256 << 10)
	defer buffer.Put(room)
	for piece := range d.M {
		f, err := os.Open(d.path(name, piece))
		if err != nil {
			return err
		}
		_, err = io.CopyBuffer(w, struct{ io.Reader }{f}, room)
		if err = errors.Join(err, f.Close()); err != nil {
			return err
		}
	}
	return nil
}

// Remove removes the files that are there.
func (d Disk) Remove(_ context.Context, name string) error {
	for piece := range d.N {
		if err := os.Remove(d.path(name, piece)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}
