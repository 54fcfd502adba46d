package objects

import (
	"context"
	"errors"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/ops/seats"
	"github.com/strew/strew/internal/rpc/peers"
)

// maxResealAttempts bounds how often parts that arrive meanwhile may undo a resealing.
const maxResealAttempts = 8

// ResealNotes lets a gateway of the first release go on with an upload that has been
// recoded. Such a gateway opens a part's note under the part's present upload ID, so this
// reconstructs the key, seals each note under that ID, and makes it the part's identity.
//
// It does nothing if the version is not pending, or has no recoded part. Nor does it in a
// bucket without hashes, where the uploader's ETags come from the parts' identities.
func ResealNotes(ctx context.Context, p *peers.Peers, key format.Key, version format.ID) error {
	for range maxResealAttempts {
		if err := resealOnce(ctx, p, key, version); !errors.Is(err, errkind.Condition) {
			return err
		}
	}
	return errkind.Unavailable.Errorf("the upload kept changing while its notes were being sealed again; run strew repair --redeal")
}

func resealOnce(ctx context.Context, p *peers.Peers, key format.Key, version format.ID) error {
	now, err := records.Read(ctx, p, key)
	if err != nil {
		return err
	}
	old := now.Record.Find(version)
	recoded := func(part format.Part) bool { return part.Identity() != part.Upload }
	if old == nil || now.Bucket.NoHashes || !slices.ContainsFunc(old.Parts, recoded) {
		return nil
	}
	objectKey, err := seats.Source{Peers: p, Epoch: now.Map.Epoch, Key: key, Version: old}.Secret(ctx)
	if err != nil {
		return err
	}
	next := old.Clone()
	for i, part := range old.Parts {
		note, err := part.OpenNote(objectKey)
		if err != nil {
			return err
		}
		part = part.WithIdentity(part.Upload)
		if part.Note, err = part.SealNote(objectKey, note); err != nil {
			return err
		}
		next.Parts[i] = part
	}
	return Revise(ctx, p, key, old, next, nil)
}
