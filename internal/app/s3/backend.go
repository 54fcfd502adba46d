package s3

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"

	"github.com/valyala/fasthttp"
	vgw "github.com/versity/versitygw/backend"
	"github.com/versity/versitygw/s3err"
	"golang.org/x/sync/semaphore"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/multipart"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/pki"
)

// A backend does S3's operations on a cluster.
//
// The context that versitygw passes, and every string, point into the request's buffers,
// which the next request overwrites. Messages to slow nodes outlive a request, so calls to
// the cluster get the context lifetime, and copies of the strings.
type backend struct {
	vgw.BackendUnsupported

	lifetime context.Context
	peers    *peers.Peers
	uploader *multipart.Uploader
	// downloads limits how many run at once. versitygw counts only handlers, and a
	// download outlasts its handler.
	downloads *semaphore.Weighted
	owner     string // of every bucket and object
	log       *slog.Logger
}

func (*backend) String() string { return "strew" }

// requestCtx returns the request and response behind a context from versitygw.
func requestCtx(ctx context.Context) *fasthttp.RequestCtx { return ctx.(*fasthttp.RequestCtx) }

func header(ctx context.Context, name string) string {
	return string(requestCtx(ctx).Request.Header.Peek(name))
}

// amzHeader is header for one that a presigned URL may carry instead. Its name is in lower case.
func amzHeader(ctx context.Context, name string) string {
	for sent, value := range amzHeaders(&requestCtx(ctx).Request) {
		if sent == name {
			return value
		}
	}
	return ""
}

func parameter(ctx context.Context, name string) string {
	return string(requestCtx(ctx).QueryArgs().Peek(name))
}

// inBucket runs an operation on a bucket, and returns its error as S3's.
func (b *backend) inBucket(bucket string, right pki.Right, op func(cluster.BucketID) error) error {
	name := cluster.BucketName(strings.Clone(bucket))
	return b.toS3Error(name, objects.InBucket(b.lifetime, b.peers, name, right, op))
}

// onObject is inBucket for an operation on one name.
func (b *backend) onObject(bucket, name string, right pki.Right, op func(format.Key) error) error {
	return b.inBucket(bucket, right, func(id cluster.BucketID) error {
		if len(name) > format.MaxNameBytes {
			return s3err.GetKeyTooLongErr(int64(len(name)), format.MaxNameBytes)
		}
		key := format.Key{Bucket: id, Name: format.Name(strings.Clone(name))}
		if err := key.Name.Check(); err != nil {
			return err
		}
		return op(key)
	})
}

// toS3Error turns an error into S3's.
func (b *backend) toS3Error(bucket cluster.BucketName, err error) error {
	if err == nil {
		return nil
	}
	if already, ok := errors.AsType[s3err.S3Error](err); ok {
		return already
	}
	switch kind := errkind.Of(err); {
	case errors.Is(err, objects.ErrNoObject):
		return s3err.GetAPIError(s3err.ErrNoSuchKey)
	case errors.Is(err, multipart.ErrScheme):
		return notImplemented("%s", sentence(err))
	case kind == errkind.NotFound && b.peers.Map().BucketNamed(bucket) == nil:
		return s3err.GetBucketErr(s3err.ErrNoSuchBucket, string(bucket))
	case kind == errkind.Invalid:
		return apiError(http.StatusBadRequest, "InvalidRequest", sentence(err))
	case kind == errkind.Denied:
		return apiError(http.StatusForbidden, "AccessDenied", sentence(err))
	case kind == errkind.Damaged, kind == errkind.Other && b.lifetime.Err() == nil:
		b.log.Error("a request failed", "bucket", bucket, "error", err)
		return apiError(http.StatusInternalServerError, "InternalError", sentence(err))
	}
	// The remaining errors may be temporary: too few nodes, an uncertain write, an object
	// replaced during its copy, or a bucket that was closed or made anew meanwhile.
	b.log.Warn("a request must be tried again", "bucket", bucket, "error", err)
	return apiError(http.StatusServiceUnavailable, "ServiceUnavailable", sentence(err))
}

func sentence(err error) string { return "strew: " + err.Error() + "." }

func apiError(status int, code, message string) s3err.APIError {
	return s3err.APIError{HTTPStatusCode: status, Code: code, Description: message}
}

func notImplemented(format string, args ...any) s3err.APIError {
	return apiError(http.StatusNotImplemented, "NotImplemented", fmt.Sprintf(format, args...))
}

// checkVersion accepts the one version that S3 gives an object in a bucket without versioning.
func checkVersion(id string) error {
	if id != "" && id != nullVersion {
		return s3err.GetInvalidArgumentErr(s3err.InvalidArgVersionId, id)
	}
	return nil
}

const nullVersion = "null"

// optional returns nil for the empty string, which responses then leave out.
func optional(s string) *string { return vgw.GetPtrFromString(s) }
