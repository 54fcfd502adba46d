package multipart

import (
	"context"
	"io"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/ops/seats"
)

var errMoved = errkind.Unavailable.Errorf("the upload's seats moved while the part was being sent; send it again")

// Add stores all of src as the part of this number, in place of any other. It
// calls note once src has ended. What that returns is kept with the part, sealed
// under the object's key, so it may hold a hash of the data.
func (up *Upload) Add(ctx context.Context, number int, src io.Reader, note func() []byte) (format.Part, error) {
	if number < 1 || number > MaxParts {
		return format.Part{}, errkind.Invalid.Errorf("%d cannot number a part; give 1 to %d", number, MaxParts)
	}

	up, err := up.onLiveHolders(ctx)
	if err != nil {
		return format.Part{}, err
	}

	// Seal, disperse and send.
	pieces := seats.ToHolders(up.uploader.peers, up.opened.Map, up.key, up.Version)
	defer pieces.Close()
	if hasFallback(up.opened) {
		pieces.RequireSpareSeat()
	}
	part, err := pieces.Disperse(ctx, src, up.objectKey, nil)
	if err != nil {
		return format.Part{}, err
	}
	part.Number = number
	part.Note, err = part.SealNote(up.objectKey, note())
	if err != nil {
		return format.Part{}, err
	}

	// Wait for the last pieces before taking the name's lock, so that no other part
	// waits for them. The confirmation that counts is the one in the commit.
	if err := pieces.Confirm(ctx, up.opened.Map, up.opened.Value.Fence, up.Version.Clone()); err != nil {
		return format.Part{}, err
	}
	return part, up.commitPart(ctx, part, pieces)
}

// commitPart adds a part whose pieces have been sent to the pending version.
func (up *Upload) commitPart(ctx context.Context, part format.Part, pieces *seats.Upload) error {
	return up.uploader.write(ctx, up.key, func(now records.Snapshot) (*register.Content, error) {
		i, err := findPending(now.Record, up.Version.ID)
		if err != nil {
			return nil, err
		}
		old := now.Record.Pending[i]
		if !piecesFit(up.Version, old) {
			return nil, errMoved
		}
		next := old.Clone()
		if err := pieces.Confirm(ctx, now.Map, now.Value.Fence, next); err != nil {
			return nil, err
		}

		var retired *format.Version
		if replaced := setPart(next, part); replaced {
			retired = old // fencing its lease lets the replaced part be collected
		}
		next.Revision++
		next.Resharing = nil // an attempt is for one revision
		now.Record.Pending = slices.Clone(now.Record.Pending)
		now.Record.Pending[i] = next
		return checkRecordSize(now.Record.Content(now.Value.Body, retired))
	})
}

// piecesFit reports whether pieces that were sent for one revision of a version
// will do for a later one. A move or a migration may have come in between.
func piecesFit(sentFor, current *format.Version) bool {
	sameHolders := slices.Equal(current.Holders, sentFor.Holders)
	sameLayout := current.M == sentFor.M && current.ChunkBytes == sentFor.ChunkBytes
	return sameHolders && sameLayout && current.Ack() <= sentFor.Ack()
}

// setPart puts a part into a pending version, and reports whether it replaced one
// of the same number.
func setPart(v *format.Version, part format.Part) (replaced bool) {
	at, replaced := Find(v, part.Number)
	if replaced {
		v.Size -= v.Parts[at].Size
		v.Parts[at] = part
	} else {
		v.Parts = slices.Insert(v.Parts, at, part)
	}
	v.Size += part.Size
	return replaced
}
