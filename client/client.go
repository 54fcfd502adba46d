package client

import (
	"context"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/inject"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/plan"
)

// The kinds of error, for errors.Is. An error is of one kind at the most.
var (
	ErrInvalid     error = errkind.Invalid     // wrong input
	ErrNotFound    error = errkind.NotFound    // no such object or bucket
	ErrUnavailable error = errkind.Unavailable // too few nodes answered; nothing changed
	ErrDamaged     error = errkind.Damaged     // damaged beyond repair
	ErrCondition   error = errkind.Condition   // the condition did not hold; nothing changed
	ErrDenied      error = errkind.Denied      // the credential does not allow it
	ErrUncertain   error = errkind.Uncertain   // the write may or may not have happened
)

// DefaultBucket is the bucket that every new cluster has.
const DefaultBucket = "default"

// A Client is a connection to one cluster.
type Client struct{ peers *peers.Peers }

// Open reads a client's config file and asks the cluster for its map. The
// context bounds only that.
func Open(ctx context.Context, configFile string) (*Client, error) {
	c, err := config.LoadClient(configFile)
	if err != nil {
		return nil, err
	}
	p, err := peers.Connect(ctx, inject.For(ctx, peers.Defaults()), c)
	if err != nil {
		return nil, err
	}
	return &Client{p}, nil
}

// Close releases the connections. Operations that are under way fail.
func (c *Client) Close() error {
	c.peers.Close()
	return nil
}

// BucketInfo describes a bucket.
type BucketInfo struct {
	Name string
	Goal plan.Goal // what was asked for
	Plan plan.Plan // and what new objects get
}

// Buckets returns the cluster's buckets, by name.
func (c *Client) Buckets(ctx context.Context) ([]BucketInfo, error) {
	buckets, err := admin.Buckets(ctx, c.peers)
	infos := make([]BucketInfo, len(buckets))
	for i, b := range buckets {
		infos[i] = BucketInfo{string(b.Name), b.Goal, b.Plan}
	}
	return infos, err
}

// CreateBucket makes a bucket with the best plan for the goal on the cluster's
// nodes, in their zones, as [plan.Roster.Choose] gives it. It takes an admin's
// credential. If the name is taken, the error is ErrCondition, and if the target
// is out of reach, plan.ErrUnreachable.
func (c *Client) CreateBucket(ctx context.Context, name string, goal plan.Goal) (BucketInfo, error) {
	b, err := admin.CreateBucket(ctx, c.peers, cluster.BucketName(name), goal)
	return BucketInfo{string(b.Name), b.Goal, b.Plan}, err
}

// RemoveBucket removes an empty bucket. It takes an admin's credential. If the
// bucket is not empty, the error is ErrCondition.
func (c *Client) RemoveBucket(ctx context.Context, name string) error {
	return admin.RemoveBucket(ctx, c.peers, cluster.BucketName(name))
}
