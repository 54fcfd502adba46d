package objects

import (
	"context"
	"errors"
	"io"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/ops/seats"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/plan"
)

// ErrReplaced ends a read whose version was replaced, and collected before the read was done.
var ErrReplaced = errkind.Condition.Errorf("it was replaced or removed while it was being read; get it again")

// Stat returns a record that has a current version.
func Stat(ctx context.Context, p *peers.Peers, key format.Key) (records.Snapshot, error) {
	s, err := records.Read(ctx, p, key)
	if err == nil && s.Record.Current == nil {
		err = ErrNoObject
	}
	return s, err
}

// A Range says which bytes of a version to read: from up to, but not including, to.
type Range func(records.Snapshot) (from, to int64, err error)

// Get writes a range of the current version. It starts over if that version goes
// before any of it was written, so the range may be asked for more than once.
func Get(ctx context.Context, p *peers.Peers, key format.Key, w io.Writer, which Range) (records.Snapshot, error) {
	const maxTries = 4
	for try := 1; ; try++ {
		s, err := Stat(ctx, p, key)
		if err != nil {
			return s, err
		}
		from, to, err := which(s)
		if err != nil {
			return s, err
		}
		written, err := Copy(ctx, p, key, s, s.Record.Current, w, from, to)
		if !errors.Is(err, ErrReplaced) || written > 0 || try == maxTries {
			return s, err
		}
	}
}

// Copy writes a range of one of the snapshot's versions, following its seats if they move.
func Copy(ctx context.Context, p *peers.Peers, key format.Key, s records.Snapshot, v *format.Version, w io.Writer, from, to int64) (int64, error) {
	if v.Scheme == plan.Replicate {
		if int64(len(s.Value.Body)) != v.Size {
			return 0, errkind.Damaged.Errorf("the value has %d bytes and its record says %d", len(s.Value.Body), v.Size)
		}
		n, err := w.Write(s.Value.Body[from:to])
		return int64(n), err
	}
	for written := int64(0); ; {
		n, err := seats.Source{Peers: p, Epoch: s.Map.Epoch, Key: key, Version: v}.Copy(ctx, w, from+written, to)
		if written += n; !errors.Is(err, errkind.Unavailable) && !errors.Is(err, errkind.Damaged) {
			return written, err
		}
		later, readErr := records.Read(ctx, p, key)
		if readErr != nil && errors.Is(err, errkind.Damaged) {
			return written, readErr // the seats may only have been collected
		}
		if readErr != nil {
			return written, err
		}
		moved := later.Record.Find(v.ID)
		switch {
		case moved == nil:
			return written, ErrReplaced
		case moved.Revision == v.Revision && later.Map == s.Map:
			return written, err
		}
		s, v = later, moved
	}
}
