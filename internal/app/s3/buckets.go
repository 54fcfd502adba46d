package s3

import (
	"context"
	"encoding/json"
	"errors"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/versity/versitygw/auth"
	"github.com/versity/versitygw/s3err"
	"github.com/versity/versitygw/s3response"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/plan"
)

func (b *backend) ListBuckets(ctx context.Context, in s3response.ListBucketsInput) (s3response.ListAllMyBucketsResult, error) {
	out := s3response.ListAllMyBucketsResult{Owner: s3response.CanonicalUser{ID: b.owner}, Prefix: in.Prefix}
	if region := parameter(ctx, "bucket-region"); region != "" && region != Region {
		return out, nil
	}
	buckets, err := admin.Buckets(b.lifetime, b.peers)
	for _, bucket := range buckets {
		name, listed := string(bucket.Name), out.Buckets.Bucket
		if name <= in.ContinuationToken || !strings.HasPrefix(name, in.Prefix) || objects.CheckRight(b.peers.Identity, bucket.Name, pki.Read) != nil {
			continue
		}
		if len(listed) == int(in.MaxBuckets) {
			out.ContinuationToken = listed[len(listed)-1].Name
			break
		}
		out.Buckets.Bucket = append(listed, s3response.ListAllMyBucketsEntry{Name: name, CreationDate: time.Unix(bucket.Created, 0)})
	}
	return out, b.toS3Error("", err)
}

func (b *backend) CreateBucket(_ context.Context, in *s3.CreateBucketInput, _ []byte) error {
	if len(in.CreateBucketConfiguration.Tags) > 0 {
		return notImplemented("strew does not support tags.")
	}
	name := cluster.BucketName(strings.Clone(*in.Bucket))
	// Clients create a bucket just to be sure of it, so one that exists is not an admin's matter.
	b.peers.Refresh(b.lifetime, b.peers.Map())
	var err error
	if b.peers.Map().BucketNamed(name) == nil {
		if _, err = admin.CreateBucket(b.lifetime, b.peers, name, plan.Goal{}); !errors.Is(err, errkind.Condition) {
			return b.toS3Error(name, err)
		}
	}
	switch {
	case b.peers.Map().BucketNamed(name) == nil:
		return b.toS3Error(name, err)
	case objects.CheckRight(b.peers.Identity, name, pki.Read) != nil:
		return s3err.GetBucketErr(s3err.ErrBucketAlreadyExists, string(name))
	}
	return s3err.GetBucketErr(s3err.ErrBucketAlreadyOwnedByYou, string(name))
}

func (b *backend) DeleteBucket(_ context.Context, bucket string) error {
	name := cluster.BucketName(strings.Clone(bucket))
	err := admin.RemoveBucket(b.lifetime, b.peers, name)
	if errors.Is(err, errkind.Condition) {
		return s3err.GetBucketErr(s3err.ErrBucketNotEmpty, bucket)
	}
	return b.toS3Error(name, err)
}

func (b *backend) HeadBucket(_ context.Context, in *s3.HeadBucketInput) (*s3.HeadBucketOutput, error) {
	b.peers.Refresh(b.lifetime, b.peers.Map()) // nothing else would show that another gateway has removed it
	return &s3.HeadBucketOutput{}, b.checkBucket(*in.Bucket)
}

func (b *backend) checkBucket(bucket string) error {
	return b.inBucket(bucket, pki.Read, func(cluster.BucketID) error { return nil })
}

// GetBucketAcl is called for every request on a bucket, for which an empty list will do.
func (b *backend) GetBucketAcl(ctx context.Context, in *s3.GetBucketAclInput) ([]byte, error) { //nolint:revive // versitygw names it
	x := requestCtx(ctx)
	if header(ctx, "Authorization") == "" && !x.QueryArgs().Has("X-Amz-Signature") || x.IsOptions() {
		return nil, s3err.GetAPIError(s3err.ErrAccessDenied) // strangers learn nothing, and cost the nodes nothing
	}
	x.SetUserValue(signatureVerified{}, true)
	if err := b.checkBucket(*in.Bucket); err != nil || !x.QueryArgs().Has("acl") {
		return nil, err
	}
	return json.Marshal(auth.ACL{Owner: b.owner, Grantees: []auth.Grantee{
		{Access: b.owner, Type: types.TypeCanonicalUser, Permission: auth.PermissionFullControl},
	}})
}

func (*backend) GetBucketPolicy(context.Context, string) ([]byte, error) {
	return nil, s3err.GetAPIError(s3err.ErrNoSuchBucketPolicy)
}

func (*backend) GetObjectLockConfiguration(context.Context, string) ([]byte, error) {
	return nil, s3err.GetAPIError(s3err.ErrObjectLockConfigurationNotFound)
}

// GetBucketVersioning says that it has never been enabled.
func (*backend) GetBucketVersioning(context.Context, string) (s3response.GetBucketVersioningOutput, error) {
	return s3response.GetBucketVersioningOutput{}, nil
}
