package s3

import (
	"context"
	"encoding/xml"
	"errors"
	"net/http"
	"strconv"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/versity/versitygw/s3err"
	"github.com/versity/versitygw/s3response"
	"golang.org/x/sync/errgroup"

	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/rpc/pki"
)

const (
	maxDeleteKeys = 1000 // S3's limit for one request
	deletesAtOnce = 16
)

// remove succeeds where there is no object, unless an ETag is expected of it.
func (b *backend) remove(bucket, name, version string, expected expectation) error {
	if err := checkVersion(version); err != nil {
		return err
	}
	return b.onObject(bucket, name, pki.Write, func(key format.Key) error {
		err := objects.Remove(b.lifetime, b.peers, key, expected.check)
		if errors.Is(err, objects.ErrNoObject) && expected.etag == "" {
			return nil
		}
		return err
	})
}

func (b *backend) DeleteObject(ctx context.Context, in *s3.DeleteObjectInput) (*s3.DeleteObjectOutput, error) {
	if header(ctx, "If-None-Match") != "" || header(ctx, "If-Unmodified-Since") != "" {
		return nil, notImplemented("strew does not support If-None-Match or If-Unmodified-Since on a delete. Use If-Match.")
	}
	return &s3.DeleteObjectOutput{}, b.remove(*in.Bucket, *in.Key, *in.VersionId, expectation{
		etag: header(ctx, "If-Match"), size: header(ctx, "X-Amz-If-Match-Size"), modified: header(ctx, "X-Amz-If-Match-Last-Modified-Time"),
	})
}

// DeleteObjects fails as a whole if the cluster is unavailable, because clients retry a
// failed request but not the single names that a response lists as failed.
func (b *backend) DeleteObjects(ctx context.Context, in *s3.DeleteObjectsInput) (out s3response.DeleteResult, err error) {
	var mode struct{ Quiet bool } // versitygw leaves it out
	listed := in.Delete.Objects
	if err := xml.Unmarshal(requestCtx(ctx).Request.Body(), &mode); err != nil || len(listed) > maxDeleteKeys {
		return out, s3err.GetAPIError(s3err.ErrMalformedXML)
	}

	results := make([]error, len(listed))
	deletes, going := errgroup.WithContext(context.Background())
	deletes.SetLimit(deletesAtOnce)
	for i, o := range listed {
		deletes.Go(func() error {
			if going.Err() != nil {
				return nil // another has failed
			}
			results[i] = b.remove(*in.Bucket, aws.ToString(o.Key), aws.ToString(o.VersionId), expectedOf(o))
			if refusal, ok := errors.AsType[s3err.S3Error](results[i]); ok && (refusal.StatusCode() == http.StatusServiceUnavailable || refusal.BaseError().Code == "NoSuchBucket") {
				return refusal
			}
			return nil
		})
	}
	if err := deletes.Wait(); err != nil {
		return out, err
	}
	for i, o := range listed {
		if results[i] != nil {
			out.Error = append(out.Error, s3err.ObjectDeleteError(o.Key, o.VersionId, results[i]))
		} else if !mode.Quiet {
			out.Deleted = append(out.Deleted, types.DeletedObject{Key: o.Key, VersionId: o.VersionId})
		}
	}
	return out, nil
}

func expectedOf(o types.ObjectIdentifier) expectation {
	e := expectation{etag: aws.ToString(o.ETag)}
	if o.Size != nil {
		e.size = strconv.FormatInt(*o.Size, 10)
	}
	if o.LastModifiedTime != nil {
		e.modified = o.LastModifiedTime.Format(time.RFC3339)
	}
	return e
}
