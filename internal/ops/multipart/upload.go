package multipart

import (
	"cmp"
	"context"
	"slices"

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

// Open finds an upload and reconstructs its key.
func (u *Uploader) Open(ctx context.Context, key format.Key, id format.ID) (*Upload, error) {
	s, err := records.Read(ctx, u.peers, key)
	if err != nil {
		return nil, err
	}
	i, err := findPending(s.Record, id)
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

// Note returns the note of one of the upload's parts.
func (up *Upload) Note(part format.Part) ([]byte, error) { return part.OpenNote(up.objectKey) }
