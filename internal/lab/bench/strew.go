package bench

import (
	"context"
	"errors"
	"io"

	"github.com/strew/strew/client"
)

// Strew is a bucket as a target.
type Strew struct{ Bucket *client.Bucket }

// Store stores an object.
func (s Strew) Store(ctx context.Context, name string, data *io.SectionReader) error {
	_, err := s.Bucket.Store(ctx, name, data, client.StoreOptions{})
	return err
}

// Get gets it.
func (s Strew) Get(ctx context.Context, name string, w io.Writer) error {
	_, err := s.Bucket.Get(ctx, name, w, client.GetOptions{})
	return err
}

// Remove removes it, if it is there.
func (s Strew) Remove(ctx context.Context, name string) error {
	if err := s.Bucket.Remove(ctx, name, client.RemoveOptions{}); !errors.Is(err, client.ErrNotFound) {
		return err
	}
	return nil
}
