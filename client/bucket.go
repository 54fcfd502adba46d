package client

import (
	"context"
	"fmt"
	"io"
	"iter"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
)

// A Bucket is the objects under one bucket's name. An object's name is any
// UTF-8 text of 1 to 1,024 bytes, kept byte for byte.
type Bucket struct {
	peers *peers.Peers
	name  cluster.BucketName
}

// Bucket returns the bucket of that name. Whether it exists shows when it is used.
func (c *Client) Bucket(name string) *Bucket { return &Bucket{c.peers, cluster.BucketName(name)} }

// do runs an operation on one name, and says in its error which it was.
func (b *Bucket) do(ctx context.Context, verb, name string, right pki.Right, op func(format.Key) error) error {
	err := objects.InBucket(ctx, b.peers, b.name, right, func(bucket cluster.BucketID) error {
		if err := format.Name(name).Check(); err != nil {
			return err
		}
		return op(format.Key{Bucket: bucket, Name: format.Name(name)})
	})
	if err != nil {
		return fmt.Errorf("%s %.200q: %w", verb, name, err)
	}
	return nil
}

// StoreOptions qualify a store. The zero value stores unconditionally.
type StoreOptions struct {
	IfAbsent  bool              // only if the name has no object
	IfVersion Version           // only if the name is at this version
	Metadata  map[string]string // up to 8 KiB, and not secret from the nodes
}

// Stored describes an object that was stored.
type Stored struct {
	Object
	// Lacking lists the nodes that should have a part of it and do not yet. Until
	// the cluster has repaired that, it survives fewer failures than its plan says.
	Lacking []string
}

// Store makes all of data the new version of a name. It streams, in memory that
// does not grow with the data. If it succeeds, the object is on the nodes'
// disks; if it fails, the name is as it was, unless the error is ErrUncertain.
// Data that is an io.Seeker, or of which at most 4 MiB have been read, is stored
// afresh if too many holders die or leave the cluster on the way.
func (b *Bucket) Store(ctx context.Context, name string, data io.Reader, o StoreOptions) (stored Stored, err error) {
	err = b.do(ctx, "store", name, pki.Write, func(key format.Key) error {
		options := objects.StoreOptions{Metadata: func(*cluster.Bucket) map[string]string { return o.Metadata }}
		switch {
		case o.IfAbsent && o.IfVersion != "":
			return errkind.Invalid.Errorf("an object cannot be both absent and at a version; give one condition")
		case o.IfAbsent:
			options.If = objects.IfAbsent
		case o.IfVersion != "":
			options.If = objects.IfVersion(string(o.IfVersion))
		}
		if err := objects.CheckMetadata(o.Metadata); err != nil {
			return err
		}
		if len(usersOwn(o.Metadata)) < len(o.Metadata) {
			return errkind.Invalid.Errorf("metadata keys that begin with %q belong to the S3 gateway; choose others", format.GatewayPrefix)
		}
		s, err := objects.Store(ctx, b.peers, key, data, options)
		if err == nil {
			stored = Stored{describe(key.Name, s.Snapshot), texts(s.Lacking)}
		}
		return err
	})
	return stored, err
}

// GetOptions qualify a get. The zero value gets the whole object.
type GetOptions struct {
	Offset int64 // the first byte, which must exist unless it is 0
	Length int64 // the most bytes; 0 means all the rest

	// Found, if not nil, is told of the object before any of it is written. If
	// that version is replaced before then, it is told again.
	Found func(Object)
}

// Get writes an object's data to w. Every byte is verified before it is
// written, but after an error w may have only the first part.
func (b *Bucket) Get(ctx context.Context, name string, w io.Writer, o GetOptions) (got Object, err error) {
	err = b.do(ctx, "get", name, pki.Read, func(key format.Key) error {
		_, err := objects.Get(ctx, b.peers, key, w, func(s records.Snapshot) (from, to int64, err error) {
			got = describe(key.Name, s)
			if o.Offset < 0 || o.Length < 0 || o.Offset > 0 && o.Offset >= got.Size {
				return 0, 0, errkind.Invalid.Errorf("it has %d bytes, so there is no range of %d at %d; give one within it", got.Size, o.Length, o.Offset)
			}
			if o.Found != nil {
				o.Found(got)
			}
			if o.Length == 0 || o.Length > got.Size-o.Offset {
				return o.Offset, got.Size, nil
			}
			return o.Offset, o.Offset + o.Length, nil
		})
		return err
	})
	if err != nil {
		return Object{}, err
	}
	return got, nil
}

// Stat describes an object, from its record alone.
func (b *Bucket) Stat(ctx context.Context, name string) (found Object, err error) {
	err = b.do(ctx, "stat", name, pki.Read, func(key format.Key) error {
		s, err := objects.Stat(ctx, b.peers, key)
		if err == nil {
			found = describe(key.Name, s)
		}
		return err
	})
	return found, err
}

// RemoveOptions qualify a removal. The zero value removes unconditionally.
type RemoveOptions struct {
	IfVersion Version // only if the name is at this version
}

// Remove deletes an object. If there is none, the error is ErrNotFound.
func (b *Bucket) Remove(ctx context.Context, name string, o RemoveOptions) error {
	return b.do(ctx, "remove", name, pki.Write, func(key format.Key) error {
		var condition objects.Condition
		if o.IfVersion != "" {
			condition = objects.IfVersion(string(o.IfVersion))
		}
		return objects.Remove(ctx, b.peers, key, condition)
	})
}

// List yields the objects whose names begin with prefix, in byte order. It never
// leaves one out in silence: if it cannot be complete, it ends with an error.
func (b *Bucket) List(ctx context.Context, prefix string) iter.Seq2[Object, error] {
	return func(yield func(Object, error) bool) {
		err := objects.InBucket(ctx, b.peers, b.name, pki.Read, func(bucket cluster.BucketID) error {
			for listed, err := range records.List(ctx, b.peers, bucket, prefix, "", 0) {
				if err != nil || listed.Record.Current != nil && !yield(describe(listed.Name, listed.Snapshot), nil) {
					return err
				}
			}
			return nil
		})
		if err != nil {
			yield(Object{}, fmt.Errorf("list %s: %w", b.name, err))
		}
	}
}
