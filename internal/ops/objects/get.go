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

// maxGetTries bounds how often a get starts over, so that one ends even if the
// object is replaced all the time. The value is only generous.
const maxGetTries = 4

// ErrNoObject is the error for a name with no object.
var ErrNoObject = errkind.NotFound.Errorf("there is no such object; see strew ls")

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
		mayStartOver := errors.Is(err, ErrReplaced) && written == 0
		if !mayStartOver || try == maxGetTries {
			return s, err
		}
	}
}

// Copy writes a range of one of the snapshot's versions, following its seats if they move.
func Copy(ctx context.Context, p *peers.Peers, key format.Key, s records.Snapshot, v *format.Version, w io.Writer, from, to int64) (written int64, err error) {
	if v.Scheme == plan.Replicate {
		return copyReplicated(s.Value.Body, v, w, from, to)
	}
	for {
		source := seats.Source{Peers: p, Epoch: s.Map.Epoch, Key: key, Version: v}
		n, err := source.Copy(ctx, w, from+written, to)
		written += n
		lackedSeats := errors.Is(err, errkind.Unavailable) || errors.Is(err, errkind.Damaged)
		if !lackedSeats {
			return written, err
		}

		// The seats may have moved, or have been collected. Only the record can tell.
		later, readErr := records.Read(ctx, p, key)
		if readErr != nil {
			if errors.Is(err, errkind.Damaged) {
				return written, readErr // without the record, damage is not proven
			}
			return written, err
		}
		latest := later.Record.Find(v.ID)
		if latest == nil {
			return written, ErrReplaced
		}
		if unchanged := latest.Revision == v.Revision && later.Map == s.Map; unchanged {
			return written, err
		}
		s, v = later, latest
	}
}

// copyReplicated is Copy for a version whose value is the body of its record.
func copyReplicated(body []byte, v *format.Version, w io.Writer, from, to int64) (int64, error) {
	if int64(len(body)) != v.Size {
		return 0, errkind.Damaged.Errorf("the value has %d bytes and its record says %d", len(body), v.Size)
	}
	n, err := w.Write(body[from:to])
	return int64(n), err
}
