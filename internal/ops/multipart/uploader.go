package multipart

import (
	"context"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/ops/seats"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/plan"
)

// MaxParts is the highest number of a part.
const MaxParts = 10_000

// maxRecordBytes leaves room in a name's record for a plain store and for moves.
const maxRecordBytes = format.MaxRecordBytes - 256<<10

// The errors that callers tell apart.
var (
	ErrNoUpload = errkind.NotFound.Errorf("there is no such upload; it may have been completed or aborted")
	ErrScheme   = errkind.Invalid.Errorf("only a disperse bucket takes an object in parts; send this one whole")
	ErrTooMany  = errkind.Invalid.Errorf("the name has too many unfinished uploads; complete or abort some of them")
)

// An Uploader begins, finds and aborts uploads. It is safe for concurrent use.
type Uploader struct {
	peers *peers.Peers
	locks nameLocks
}

// New returns an uploader to a cluster.
func New(p *peers.Peers) *Uploader { return &Uploader{peers: p} }

// write is records.Write, one at a time for each name. Parts that end together
// would otherwise keep outbidding each other.
func (u *Uploader) write(ctx context.Context, key format.Key, change records.Change) error {
	unlock, err := u.locks.lock(ctx, key)
	if err != nil {
		return err
	}
	defer unlock()
	outcome, err := records.Write(ctx, u.peers, key, change)
	if err != nil {
		return err
	}
	return objects.CheckBucketStillOpen(outcome)
}

// Begin deals a fresh key and commits a version without parts as pending. Its
// ID names the upload, and its Modified is when the upload began.
func (u *Uploader) Begin(ctx context.Context, key format.Key, metadata map[string]string) (format.ID, error) {
	if err := objects.CheckMetadata(metadata); err != nil {
		return format.ID{}, err
	}
	for try := 1; ; try++ {
		m := u.peers.Map()
		b := m.Bucket(key.Bucket)
		if err := objects.CheckWritable(b); err != nil {
			return format.ID{}, err
		}
		if b.Plan.Scheme != plan.Disperse {
			return format.ID{}, ErrScheme
		}
		writer := objects.NewWriterOrFallback(u.peers, m, key)
		err := u.commitPending(ctx, key, writer, metadata)
		if !writer.TryAgain(ctx, u.peers, err, try) {
			return writer.Version.ID, err
		}
	}
}

// commitPending is one try at Begin. It closes the writer.
func (u *Uploader) commitPending(ctx context.Context, key format.Key, writer *objects.VersionWriter, metadata map[string]string) error {
	defer writer.Close()
	writer.Version.Modified = u.peers.Now().UnixNano()
	writer.Version.Metadata = metadata
	subshares, err := seats.Deal(key, writer.Version, objects.NewKey())
	if err != nil {
		return err
	}
	if err := writer.Upload.Send(ctx, subshares); err != nil {
		return err
	}
	return u.write(ctx, key, func(now records.Snapshot) (*register.Content, error) {
		if err := objects.CheckWritable(now.Bucket); err != nil {
			return nil, err
		}
		if len(now.Record.Pending) >= format.MaxPending {
			return nil, ErrTooMany
		}
		if err := writer.Confirm(ctx, now); err != nil {
			return nil, err
		}
		writer.Version.Recodable = now.Map.CheckReshares() == nil
		writer.Version.OffPlan = objects.OffPlan(now, writer.Version)
		now.Record.Pending = append(slices.Clip(now.Record.Pending), writer.Version)
		return checkRecordSize(now.Record.Content(now.Value.Body))
	})
}

// checkRecordSize returns the content, or an error if uploads have made it too large.
func checkRecordSize(content *register.Content) (*register.Content, error) {
	if len(content.Record) > maxRecordBytes {
		return nil, ErrTooMany
	}
	return content, nil
}

// Abort drops an upload and all of its parts, if the condition holds of it.
func (u *Uploader) Abort(ctx context.Context, key format.Key, id format.ID, condition objects.Condition) error {
	return u.write(ctx, key, func(now records.Snapshot) (*register.Content, error) {
		i, err := findPending(now.Record, id)
		if err != nil {
			return nil, err
		}
		aborted := now.Record.Pending[i]
		if condition != nil {
			if err := condition(aborted); err != nil {
				return nil, err
			}
		}
		now.Record.Pending = slices.Delete(slices.Clone(now.Record.Pending), i, i+1)
		return now.Record.Content(now.Value.Body, aborted), nil
	})
}

// findPending returns an upload's index in a record's pending versions. Record.Find
// will not do, as it also finds an upload that has been completed.
func findPending(r format.Record, id format.ID) (int, error) {
	i := slices.IndexFunc(r.Pending, func(v *format.Version) bool { return v.ID == id })
	if i < 0 {
		return 0, ErrNoUpload
	}
	return i, nil
}
