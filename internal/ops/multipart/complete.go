package multipart

import (
	"context"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
)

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
		i, err := findPending(now.Record, up.Version.ID)
		if err != nil {
			return nil, err
		}
		replaced := now.Record.Current
		old := now.Record.Pending[i]
		if condition != nil {
			if err := condition(replaced); err != nil {
				return nil, err
			}
		}
		next, err := assembleVersion(old, now.Bucket, assemble)
		if err != nil {
			return nil, err
		}
		next.Modified = modified
		completed = next

		// Fencing the upload's own lease lets the parts that were left out be collected.
		now.Record.Current = next
		now.Record.Pending = slices.Delete(slices.Clone(now.Record.Pending), i, i+1)
		return now.Record.Content(nil, replaced, old), nil
	})
	if err != nil {
		return nil, err
	}
	return up.followPlan(ctx, completed), nil
}

// assembleVersion returns the next revision of a pending version, with only the
// parts that the assembly chooses.
func assembleVersion(pending *format.Version, b *cluster.Bucket, assemble Assembly) (*format.Version, error) {
	parts, metadata, err := assemble(pending, b)
	if err != nil {
		return nil, err
	}
	if len(parts) == 0 {
		return nil, errkind.Invalid.Errorf("an object has at least one part; add one, which may be empty")
	}
	if err := objects.CheckMetadata(metadata); err != nil {
		return nil, err
	}

	next := pending.Clone()
	next.Revision++
	next.Metadata = metadata
	next.Parts, next.Size = nil, 0
	for _, part := range parts {
		// Only a pending version has a part's other fields.
		next.Parts = append(next.Parts, format.Part{Upload: part.Upload, Salt: part.Salt, Size: part.Size})
		next.Size += part.Size
	}
	return next, nil
}

// followPlan stores an object again if its bucket's plan has changed since its
// upload began, as no migration may be left to do that. If this fails, the
// object is stored all the same.
func (up *Upload) followPlan(ctx context.Context, v *format.Version) *format.Version {
	p := up.uploader.peers
	b := p.Map().Bucket(up.key.Bucket)
	if b == nil || v.Plan(b.Plan) == b.Plan || objects.TookFallback(p.Map(), v, b.Plan) {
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
