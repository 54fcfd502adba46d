package multipart

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/ops/seats"
)

// An Upload is a pending version whose key has been fetched.
type Upload struct {
	// Version is as it was when the upload was opened. Its parts are in the order of their numbers.
	Version *format.Version

	uploader  *Uploader
	key       format.Key
	opened    records.Snapshot
	objectKey []byte
}

// Open finds an upload and reconstructs its key, following its seats if they move.
func (u *Uploader) Open(ctx context.Context, key format.Key, id format.ID) (*Upload, error) {
	s, v, err := u.readPending(ctx, key, id)
	if err != nil {
		return nil, err
	}
	for {
		objectKey, err := seats.Source{Peers: u.peers, Epoch: s.Map.Epoch, Key: key, Version: v}.Secret(ctx)
		if err == nil {
			return &Upload{Version: v, uploader: u, key: key, opened: s, objectKey: objectKey}, nil
		}
		lackedSeats := errors.Is(err, errkind.Unavailable) || errors.Is(err, errkind.Damaged)
		if !lackedSeats {
			return nil, err
		}

		// The seats may have moved, or have been collected. Only the record can tell.
		later, latest, readErr := u.readPending(ctx, key, id)
		if readErr != nil {
			return nil, readErr
		}
		// A part that is added makes a revision too, but leaves the key where it was.
		if sameSeats := latest.Dealing == v.Dealing && slices.Equal(latest.Holders, v.Holders); sameSeats && later.Map == s.Map {
			return nil, err
		}
		s, v = later, latest
	}
}

// readPending reads a name's record, and finds an upload in it.
func (u *Uploader) readPending(ctx context.Context, key format.Key, id format.ID) (records.Snapshot, *format.Version, error) {
	s, err := records.Read(ctx, u.peers, key)
	if err != nil {
		return s, nil, err
	}
	i, err := findPending(s.Record, id)
	if err != nil {
		return s, nil, err
	}
	return s, s.Record.Pending[i], nil
}

// Find returns where a number's part is, or would go, in a pending version.
func Find(v *format.Version, number int) (int, bool) {
	return slices.BinarySearchFunc(v.Parts, number, func(p format.Part, number int) int { return cmp.Compare(p.Number, number) })
}

// Note returns the note of one of the upload's parts.
func (up *Upload) Note(part format.Part) ([]byte, error) { return part.OpenNote(up.objectKey) }
