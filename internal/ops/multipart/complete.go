package multipart

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/ops/seats"
)

// An Assembly chooses which of a pending version's parts make the object, and
// gives the object's metadata. It may be called several times, and must leave
// its arguments as they are.
type Assembly func(v *format.Version, b *cluster.Bucket) (parts []format.Part, metadata map[string]string, err error)

// Complete makes the upload the name's current version, if the condition holds
// of the one that it replaces. The parts that the assembly leaves out are dropped.
//
// An upload may have lost seats since its parts were acknowledged. So Complete changes
// nothing unless the holders confirm as many as a read needs. It asks for no more, as an
// upload is no safer for staying unfinished, and must end while nodes are down.
func (up *Upload) Complete(ctx context.Context, condition objects.Condition, assemble Assembly) (*format.Version, error) {
	const maxTries = 3 // seats seldom move during one try, let alone during each
	for try := 1; ; try++ {
		completed, err := up.commit(ctx, condition, assemble)
		if err == nil {
			return up.followPlan(ctx, completed), nil
		}
		lack, ok := errors.AsType[lackOfSeats](err)
		if !ok {
			return nil, err
		}

		// The seats may have moved, or have been collected. Only the record can tell.
		_, latest, err := up.uploader.readPending(ctx, up.key, up.Version.ID)
		switch {
		case err != nil:
			return nil, err
		case latest.Revision == lack.revision:
			return nil, lack.explain()
		case try == maxTries:
			return nil, errkind.Unavailable.Errorf("the upload kept changing while its seats were counted; try again")
		}
	}
}

// A lackOfSeats says that the holders of one revision of an upload did not confirm enough seats.
type lackOfSeats struct {
	error
	revision uint64
}

func (l lackOfSeats) explain() error {
	if errors.Is(l.error, errkind.Damaged) {
		return fmt.Errorf("the upload cannot be completed: %w; abort it, and send the object again", l.error)
	}
	return fmt.Errorf("the upload cannot be completed now: %w", l.error)
}

// commit is one try at the write that completes the upload.
func (up *Upload) commit(ctx context.Context, condition objects.Condition, assemble Assembly) (completed *format.Version, err error) {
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
		if err := seats.RequireHeld(ctx, up.uploader.peers, up.key, next); err != nil {
			return nil, lackOfSeats{err, old.Revision}
		}
		next.Modified = modified
		next.OffPlan = objects.OffPlan(now, next)
		completed = next

		// Fencing the upload's own lease lets the parts that were left out be collected.
		now.Record.Current = next
		now.Record.Pending = slices.Delete(slices.Clone(now.Record.Pending), i, i+1)
		return now.Record.Content(nil, replaced, old), nil
	})
	return completed, err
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
	next.Resharing = nil // an attempt is for one revision
	next.Recodable = false
	next.Metadata = metadata
	next.Parts, next.Size = nil, 0
	for _, part := range parts {
		// Only a pending version has a part's other fields.
		next.Parts = append(next.Parts, format.Part{Upload: part.Upload, Salt: part.Salt, Size: part.Size})
		next.Size += part.Size
	}
	return next, nil
}

// followPlan has an object converted if its bucket's plan has changed since its upload
// began. One that took the fallback is left to the stewards, as its zone may still be down.
func (up *Upload) followPlan(ctx context.Context, v *format.Version) *format.Version {
	p := up.uploader.peers
	m := p.Map()
	if b := m.Bucket(up.key.Bucket); b == nil || objects.TookFallback(m, v, b.Plan) {
		return v
	}
	return objects.FollowPlan(ctx, p, up.key, v)
}
