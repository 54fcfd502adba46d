package multipart

import (
	"cmp"
	"context"
	"io"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/ops/seats"
)

var errMoved = errkind.Unavailable.Errorf("the upload's seats moved while the part was being sent; send it again")

// An Upload is a pending version whose key has been fetched.
type Upload struct {
	// Version is as it was when the upload was opened. Its parts are in the order of their numbers.
	Version *format.Version

	uploader  *Uploader
	key       format.Key
	opened    records.Snapshot
	objectKey []byte
}

// Open finds an upload and reconstructs its key.
func (u *Uploader) Open(ctx context.Context, key format.Key, id format.ID) (*Upload, error) {
	s, err := records.Read(ctx, u.peers, key)
	if err != nil {
		return nil, err
	}
	i, err := pending(s.Record, id)
	if err != nil {
		return nil, err
	}
	v := s.Record.Pending[i]
	objectKey, err := seats.Source{Peers: u.peers, Epoch: s.Map.Epoch, Key: key, Version: v}.Secret(ctx)
	if err != nil {
		return nil, err
	}
	return &Upload{Version: v, uploader: u, key: key, opened: s, objectKey: objectKey}, nil
}

// Find returns where a number's part is, or would go, in a pending version.
func Find(v *format.Version, number int) (int, bool) {
	return slices.BinarySearchFunc(v.Parts, number, func(p format.Part, number int) int { return cmp.Compare(p.Number, number) })
}

// Add stores all of src as the part of this number, in place of any other. Note
// is called once src has ended. What it returns is kept with the part, sealed
// under the object's key, so it may hold a hash of the data.
func (up *Upload) Add(ctx context.Context, number int, src io.Reader, note func() []byte) (format.Part, error) {
	if number < 1 || number > MaxParts {
		return format.Part{}, errkind.Invalid.Errorf("%d cannot number a part; give 1 to %d", number, MaxParts)
	}
	sentTo := up.Version
	pieces := seats.ToHolders(up.uploader.peers, up.opened.Map, up.key, sentTo)
	defer pieces.Close()
	part, err := pieces.Disperse(ctx, src, up.objectKey, nil)
	if err != nil {
		return format.Part{}, err
	}
	part.Number = number
	if part.Note, err = part.SealNote(up.objectKey, note()); err != nil {
		return format.Part{}, err
	}

	// The last pieces land before the name's turn is taken, so that no other part waits for them.
	if err := pieces.Confirm(ctx, up.opened.Map, up.opened.Value.Fence, sentTo.Clone()); err != nil {
		return format.Part{}, err
	}
	return part, up.uploader.write(ctx, up.key, func(now records.Snapshot) (*register.Content, error) {
		i, err := pending(now.Record, sentTo.ID)
		if err != nil {
			return nil, err
		}
		old := now.Record.Pending[i]
		if !slices.Equal(old.Holders, sentTo.Holders) || old.M != sentTo.M || old.ChunkBytes != sentTo.ChunkBytes || old.Ack() > sentTo.Ack() {
			return nil, errMoved
		}
		next := old.Clone()
		if err := pieces.Confirm(ctx, now.Map, now.Value.Fence, next); err != nil {
			return nil, err
		}

		var retired *format.Version
		if at, again := Find(next, number); again {
			next.Size -= next.Parts[at].Size
			next.Parts[at], retired = part, old
		} else {
			next.Parts = slices.Insert(next.Parts, at, part)
		}
		next.Size += part.Size
		next.Revision++
		now.Record.Pending = slices.Clone(now.Record.Pending)
		now.Record.Pending[i] = next
		return bounded(now.Record.Content(now.Value.Body, retired))
	})
}

// Note returns the note of one of the upload's parts.
func (up *Upload) Note(part format.Part) ([]byte, error) { return part.OpenNote(up.objectKey) }

// An Assembly chooses which of a pending version's parts make the object, and
// gives the object's metadata. It may be called several times, and must leave
// its arguments as they are.
type Assembly func(v *format.Version, b *cluster.Bucket) (parts []format.Part, metadata map[string]string, err error)

// Complete makes the upload the name's current version, if the condition holds
// of the one that it replaces. The parts that the assembly leaves out are dropped.
func (up *Upload) Complete(ctx context.Context, condition objects.Condition, assemble Assembly) (completed *format.Version, err error) {
	modified := up.uploader.peers.Now().UnixNano()
	err = up.uploader.write(ctx, up.key, func(now records.Snapshot) (*register.Content, error) {
		if err := objects.CheckWritable(now.Bucket); err != nil {
			return nil, err
		}
		i, err := pending(now.Record, up.Version.ID)
		if err != nil {
			return nil, err
		}
		replaced, old := now.Record.Current, now.Record.Pending[i]
		if condition != nil {
			if err := condition(replaced); err != nil {
				return nil, err
			}
		}
		parts, metadata, err := assemble(old, now.Bucket)
		if err != nil {
			return nil, err
		}
		if len(parts) == 0 {
			return nil, errkind.Invalid.Errorf("an object has at least one part; add one, which may be empty")
		}
		if err := objects.CheckMetadata(metadata); err != nil {
			return nil, err
		}

		next := old.Clone()
		next.Parts, next.Size, next.Modified, next.Metadata = nil, 0, modified, metadata
		for _, part := range parts {
			part.Number, part.Note = 0, nil
			next.Parts = append(next.Parts, part)
			next.Size += part.Size
		}
		next.Revision++
		completed, now.Record.Current = next, next
		now.Record.Pending = slices.Delete(slices.Clone(now.Record.Pending), i, i+1)
		return now.Record.Content(nil, replaced, old), nil
	})
	if err != nil {
		return nil, err
	}
	return up.followPlan(ctx, completed), nil
}

// followPlan stores an object again if its bucket's plan has changed since its
// upload began, as no migration may be left to do that. If this fails, the
// object is stored all the same.
func (up *Upload) followPlan(ctx context.Context, v *format.Version) *format.Version {
	p := up.uploader.peers
	b := p.Map().Bucket(up.key.Bucket)
	if b == nil || v.Plan(b.Plan) == b.Plan {
		return v
	}
	now, err := objects.Stat(ctx, p, up.key)
	if err != nil || now.Record.Current.ID != v.ID {
		return v
	}
	if recoded, err := objects.Recode(ctx, p, up.key, now, now.Bucket.Plan); err == nil {
		return recoded
	}
	return v
}
