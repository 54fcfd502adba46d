package objects

import (
	"context"
	"errors"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
)

// InBucket runs an operation on the bucket of this name, if the credential has
// the right.
func InBucket(ctx context.Context, p *peers.Peers, name cluster.BucketName, right pki.Right, op func(cluster.BucketID) error) error {
	if err := CheckRight(p.Identity, name, right); err != nil {
		return err
	}
	_, b, err := p.Bucket(ctx, name)
	if err != nil {
		return err
	}
	if b.Closed {
		p.Refresh(ctx, p.Map()) // a bucket is closed only for a moment, so our map is probably old
	}
	err = op(b.ID)

	latest := p.Map().BucketNamed(name)
	remade := latest != nil && latest.ID != b.ID
	if !remade || !errors.Is(err, errkind.NotFound) {
		return err
	}
	// Our map was so old that the name has passed to another bucket. A read is
	// repeated there; whether to repeat a write is left to the caller.
	if right == pki.Read {
		return op(latest.ID)
	}
	return errkind.Unavailable.Errorf("bucket %s was removed and made again meanwhile; try again", name)
}

// CheckRight returns an error unless the identity has a right to a bucket. The
// right to write includes the right to read, as a write sees what it replaces.
func CheckRight(id pki.Identity, bucket cluster.BucketName, right pki.Right) error {
	if id.May(bucket, right) || id.May(bucket, pki.Write) {
		return nil
	}
	return errkind.Denied.Errorf("the credential %q may not %s bucket %q; ask an admin for one that may", id.Name, right, bucket)
}

// CheckBucketStillOpen returns an error if the bucket was closed or gone by the time
// that a write was chosen. The removal of the bucket may then have missed the new
// object, so the write is Uncertain. This can happen although the write's change
// checks the bucket, because a retry may complete an earlier attempt without it.
func CheckBucketStillOpen(outcome records.Outcome) error {
	return errkind.Uncertain.Wrap(CheckWritable(outcome.Bucket))
}

// CheckWritable returns an error unless the bucket, which may be nil, takes new objects.
func CheckWritable(b *cluster.Bucket) error {
	switch {
	case b == nil:
		return errkind.NotFound.Errorf("the bucket has been removed; see strew bucket ls")
	case b.Closed:
		return errkind.NotFound.Errorf("bucket %s is being removed; if that was interrupted, run strew bucket rm again", b.Name)
	}
	return nil
}
