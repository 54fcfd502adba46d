// Package objects is what users do to objects: store, get and remove them. Each
// operation joins the seats of a version to the record that names it.
package objects

import (
	"context"
	"errors"

	"github.com/strew/strew/internal/cluster"
	"github.com/strew/strew/internal/fault"
	"github.com/strew/strew/internal/object"
	"github.com/strew/strew/internal/peers"
	"github.com/strew/strew/internal/pki"
	"github.com/strew/strew/internal/records"
)

// A Condition returns an error unless a write may replace the current version,
// which is nil if there is none. It is judged atomically with the write. The
// nil Condition always holds.
type Condition func(current *object.Version) error

func (c Condition) check(current *object.Version) error {
	if c == nil {
		return nil
	}
	return c(current)
}

// IfAbsent holds if there is no object.
func IfAbsent(current *object.Version) error {
	if current != nil {
		return fault.Condition.Errorf("it exists, as version %s; store it unconditionally to replace that", current.ID)
	}
	return nil
}

// IfVersion holds if the object is at this version.
func IfVersion(version string) Condition {
	return func(current *object.Version) error {
		switch {
		case current == nil:
			return fault.Condition.Errorf("it does not exist, so it is not at version %q", version)
		case current.ID.String() != version:
			return fault.Condition.Errorf("it is at version %s, not %q; read it again first", current.ID, version)
		}
		return nil
	}
}

// ErrNoObject is the error for a name with no object.
var ErrNoObject = fault.NotFound.Errorf("there is no such object; see strew ls")

// InBucket runs an operation on the bucket of this name, if the credential has
// the right.
func InBucket(ctx context.Context, p *peers.Peers, name cluster.BucketName, right pki.Right, op func(cluster.BucketID) error) error {
	if err := Allowed(p.Identity, name, right); err != nil {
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
	if now := p.Map().BucketNamed(name); errors.Is(err, fault.NotFound) && now != nil && now.ID != b.ID {
		// Our map was so old that the name has passed to another bucket.
		if right == pki.Read {
			return op(now.ID)
		}
		return fault.Unavailable.Errorf("bucket %s was removed and made again meanwhile; try again", name)
	}
	return err
}

// Allowed returns an error unless the identity has a right to a bucket. The
// right to write includes the right to read, as a write sees what it replaces.
func Allowed(id pki.Identity, bucket cluster.BucketName, right pki.Right) error {
	if id.May(bucket, right) || id.May(bucket, pki.Write) {
		return nil
	}
	return fault.Denied.Errorf("the credential %q may not %s bucket %q; ask an admin for one that may", id.Name, right, bucket)
}

// Kept returns an error if a new object was chosen too late for the removal of its
// bucket to see it. That happens when a retry completes an earlier attempt.
func Kept(outcome records.Outcome) error {
	return fault.Uncertain.Wrap(Open(outcome.Bucket))
}

// Open returns an error unless the bucket, which may be nil, takes new objects.
func Open(b *cluster.Bucket) error {
	switch {
	case b == nil:
		return fault.NotFound.Errorf("the bucket has been removed; see strew bucket ls")
	case b.Closed:
		return fault.NotFound.Errorf("bucket %s is being removed; if that was interrupted, run strew bucket rm again", b.Name)
	}
	return nil
}
