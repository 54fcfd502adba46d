// Package objects is what users do to objects: store, get and remove them. Each
// operation joins the seats of a version to the record that names it.
package objects

import (
	"context"
	"errors"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
)

// A Condition returns an error unless a write may replace the current version,
// which is nil if there is none. It is judged atomically with the write. The
// nil Condition always holds.
type Condition func(current *format.Version) error

func (c Condition) check(current *format.Version) error {
	if c == nil {
		return nil
	}
	return c(current)
}

// IfAbsent holds if there is no object.
func IfAbsent(current *format.Version) error {
	if current != nil {
		return errkind.Condition.Errorf("it exists, as version %s; store it unconditionally to replace that", current.ID)
	}
	return nil
}

// IfVersion holds if the object is at this version.
func IfVersion(version string) Condition {
	return func(current *format.Version) error {
		switch {
		case current == nil:
			return errkind.Condition.Errorf("it does not exist, so it is not at version %q", version)
		case current.ID.String() != version:
			return errkind.Condition.Errorf("it is at version %s, not %q; read it again first", current.ID, version)
		}
		return nil
	}
}

// ErrNoObject is the error for a name with no object.
var ErrNoObject = errkind.NotFound.Errorf("there is no such object; see strew ls")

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
		p.Refresh(ctx, p.Map()) // it is closed only for a moment
	}
	err = op(b.ID)
	if now := p.Map().BucketNamed(name); errors.Is(err, errkind.NotFound) && now != nil && now.ID != b.ID {
		// Our map was so old that the name has passed to another bucket.
		if right == pki.Read {
			return op(now.ID)
		}
		return errkind.Unavailable.Errorf("bucket %s was removed and made again meanwhile; try again", name)
	}
	return err
}

// CheckRight returns an error unless the identity has a right to a bucket. The
// right to write includes the right to read, as a write sees what it replaces.
func CheckRight(id pki.Identity, bucket cluster.BucketName, right pki.Right) error {
	if id.May(bucket, right) || id.May(bucket, pki.Write) {
		return nil
	}
	return errkind.Denied.Errorf("the credential %q may not %s bucket %q; ask an admin for one that may", id.Name, right, bucket)
}

// CheckBucketOutlived returns an error if a new object was chosen too late for the removal of its
// bucket to see it. That happens when a retry completes an earlier attempt.
func CheckBucketOutlived(outcome records.Outcome) error {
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
