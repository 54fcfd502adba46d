package admin

import (
	"cmp"
	"context"
	"slices"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/plan"
)

// Buckets returns the buckets, sorted by name.
func Buckets(ctx context.Context, p *peers.Peers) ([]cluster.Bucket, error) {
	p.Refresh(ctx, p.Map())
	return sortedByName(p.Map().Buckets), context.Cause(ctx)
}

func sortedByName(buckets []cluster.Bucket) []cluster.Bucket {
	return slices.SortedFunc(slices.Values(buckets), func(a, b cluster.Bucket) int { return cmp.Compare(a.Name, b.Name) })
}

func noBucket(name cluster.BucketName) error {
	return errkind.NotFound.Errorf("there is no bucket %q; see strew bucket ls", name)
}

// CreateBucket adds a bucket with the best plan for a goal.
func CreateBucket(ctx context.Context, p *peers.Peers, name cluster.BucketName, goal plan.Goal, options ...BucketOption) (cluster.Bucket, error) {
	if err := name.Check(); err != nil {
		return cluster.Bucket{}, err
	}
	b := cluster.Bucket{ID: cluster.NewBucketID(), Name: name, Goal: goal, Created: p.Now().Unix()}
	for _, apply := range options {
		apply(&b)
	}
	if b.Auto {
		b.Basis.Since = b.Created
	}
	err := changeMap(ctx, p, func(m *cluster.Map) (next *cluster.Map, err error) {
		switch {
		case m.Bucket(b.ID) != nil:
			return nil, nil
		case m.BucketNamed(name) != nil:
			return nil, errkind.Condition.Errorf("there is a bucket %s already; choose another name, or change its plan with strew bucket set", name)
		case m.Previous != nil:
			return nil, errBusy
		}
		if b.Plan, err = FirstPlan(m.Roster(), goal, b.Auto); err != nil {
			return nil, err
		}
		next = m.Next()
		next.Buckets = append(next.Buckets, b)
		return next, checkOutlastsRefills(next, &b, m.Buckets)
	})
	if err != nil {
		return cluster.Bucket{}, err
	}
	return b, nil
}

// checkOutlastsRefills refuses a plan under which the last copies of a bucket's objects
// could lie on stores that vanish if their old disks return. Those are the stores that
// are not whole in any of the buckets given.
func checkOutlastsRefills(m *cluster.Map, b *cluster.Bucket, in []cluster.Bucket) error {
	var nodes []cluster.NodeName
	for _, other := range in {
		nodes = append(nodes, m.NodesAtStage(other.ID, cluster.Waiting, cluster.Filling)...)
	}
	slices.Sort(nodes)
	nodes = slices.Compact(nodes)
	if len(nodes) == 0 || m.SurvivesLoss(b, nodes) {
		return nil
	}
	return errkind.Condition.Errorf("under that plan, bucket %s would not survive the loss of the new disks of %s, which have yet to be refilled; run strew repair, see strew status, and try again", b.Name, peers.List(nodes))
}

// RemoveBucket removes a bucket that is empty. It closes the bucket before it
// looks, so that no store can be acknowledged between the look and the removal.
func RemoveBucket(ctx context.Context, p *peers.Peers, name cluster.BucketName) error {
	if err := RequireAdmin(p); err != nil {
		return err
	}
	p.Refresh(ctx, p.Map())
	b := p.Map().BucketNamed(name)
	if b == nil {
		return noBucket(name)
	}
	err := closeAndRemove(ctx, p, b)
	if err == nil {
		return nil
	}
	if now := p.Map().Bucket(b.ID); now != nil && now.Closed {
		_ = setClosed(context.WithoutCancel(ctx), p, b.ID, false) // if this fails too, stores say what to do
	}
	return err
}

func closeAndRemove(ctx context.Context, p *peers.Peers, b *cluster.Bucket) error {
	// A first look spares a bucket in use from being closed even briefly.
	if err := checkEmpty(ctx, p, b); err != nil {
		return err
	}
	if err := setClosed(ctx, p, b.ID, true); err != nil {
		return err
	}
	return changeMap(ctx, p, func(m *cluster.Map) (*cluster.Map, error) {
		switch now := m.Bucket(b.ID); {
		case now == nil:
			return nil, nil
		case !now.Closed:
			return nil, errkind.Condition.Errorf("bucket %s was opened again meanwhile; try again", b.Name)
		}
		if err := checkEmpty(ctx, p, b); err != nil {
			return nil, err
		}
		next := m.Next()
		next.Buckets = slices.DeleteFunc(next.Buckets, func(other cluster.Bucket) bool { return other.ID == b.ID })
		return next, nil
	})
}

func setClosed(ctx context.Context, p *peers.Peers, bucket cluster.BucketID, closed bool) error {
	return changeMap(ctx, p, func(m *cluster.Map) (*cluster.Map, error) {
		if now := m.Bucket(bucket); now == nil || now.Closed == closed {
			return nil, nil
		}
		next := m.Next()
		next.Bucket(bucket).Closed = closed
		return next, nil
	})
}

func checkEmpty(ctx context.Context, p *peers.Peers, b *cluster.Bucket) error {
	for listed, err := range records.List(ctx, p, b.ID, "", "", 1) {
		if err != nil {
			return err
		}
		if listed.Record.Current != nil {
			return errkind.Condition.Errorf("bucket %s is not empty; remove its objects first, with strew rm -r", b.Name)
		}
	}
	return nil
}

// SetHashes says whether the S3 gateway may store hashes of a bucket's new objects.
func SetHashes(ctx context.Context, p *peers.Peers, name cluster.BucketName, on bool) error {
	return changeMap(ctx, p, func(m *cluster.Map) (*cluster.Map, error) {
		switch b := m.BucketNamed(name); {
		case b == nil:
			return nil, noBucket(name)
		case b.NoHashes != on:
			return nil, nil
		}
		next := m.Next()
		next.BucketNamed(name).NoHashes = !on
		return next, nil
	})
}
