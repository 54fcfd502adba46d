package cli

import (
	"github.com/spf13/cobra"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/app/session"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
)

// withBucket runs an operation on the bucket that the flags name.
func withBucket(cmd *cobra.Command, op func(*client.Bucket) error) error {
	c, err := session.Client(cmd)
	if err != nil {
		return err
	}
	defer c.Close() //nolint:errcheck // it never fails
	return op(c.Bucket(session.Bucket(cmd)))
}

// withPeers runs an operation that goes beyond the public API.
func withPeers(cmd *cobra.Command, op func(*peers.Peers) error) error {
	p, err := session.Peers(cmd)
	if err != nil {
		return err
	}
	defer p.Close()
	return op(p)
}

// inBucket is withPeers for an operation on the bucket that the flags name.
func inBucket(cmd *cobra.Command, right pki.Right, op func(*peers.Peers, cluster.BucketID) error) error {
	return withPeers(cmd, func(p *peers.Peers) error {
		return objects.InBucket(cmd.Context(), p, cluster.BucketName(session.Bucket(cmd)), right, func(bucket cluster.BucketID) error { return op(p, bucket) })
	})
}
