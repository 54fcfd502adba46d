package s3

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	vgw "github.com/versity/versitygw/backend"
	"github.com/versity/versitygw/s3err"

	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/pki"
)

// A selection is the bytes of a version that a get or a head asks for.
type selection struct {
	*format.Version
	from, to int64
	partial  bool // it is answered with a Content-Range
	parts    *int32
}

// choose judges a request's conditions and its range or part.
func (b *backend) choose(ctx context.Context, v *format.Version, byteRange string, part *int32) (selection, error) {
	s := selection{Version: v}
	if err := sentReadConditions(ctx, "").check(v, b.peers.Now()); err != nil {
		if errors.Is(err, errNotModified) {
			response := &requestCtx(ctx).Response.Header
			response.Set("ETag", *quoted(etag(v)))
			response.SetLastModified(modified(v))
		}
		return s, err
	}
	if part == nil {
		if still := header(ctx, "If-Range"); still != "" && still != *quoted(etag(v)) && !modifiedAt(still, v) {
			byteRange = ""
		}
		from, length, partial, err := vgw.ParseObjectRange(v.Size, byteRange)
		s.from, s.to, s.partial = from, from+length, partial
		return s, err
	}
	from, to, count := partRange(v, int(*part))
	if int(*part) > max(count, 1) {
		return s, s3err.GetInvalidPartNumberRangeErr(int32(max(count, 1)), *part)
	}
	s.from, s.to, s.partial = from, to, from < to
	if count > 0 {
		s.parts = new(int32(count))
	}
	return s, nil
}

// headers returns the response without its body, and the checksum that goes with it.
func (s selection) headers(ctx context.Context, name format.Name) (out s3.GetObjectOutput, sum checksum) {
	kept := func(header string) *string { return optional(s.Metadata[gatewayPrefix+header]) }
	user, missing := userMetadata(s.Version)
	if missing > 0 {
		requestCtx(ctx).Response.Header.Set("x-amz-missing-meta", strconv.Itoa(missing))
	}
	if strings.EqualFold(amzHeader(ctx, "x-amz-checksum-mode"), string(types.ChecksumModeEnabled)) && s.to-s.from == s.Size {
		sum = checksumOf(s.Version)
	}
	out = s3.GetObjectOutput{
		AcceptRanges: new("bytes"), ContentLength: new(s.to - s.from), PartsCount: s.parts,
		ETag: quoted(etag(s.Version)), LastModified: new(modified(s.Version)), ChecksumType: sum.kind(),
		Metadata: user, StorageClass: types.StorageClassStandard,
		ContentType:  cmp.Or(kept("content-type"), new(defaultContentType(name, s.Version))),
		CacheControl: kept("cache-control"), ContentDisposition: kept("content-disposition"),
		ContentEncoding: kept("content-encoding"), ContentLanguage: kept("content-language"),
		ExpiresString: kept("expires"), WebsiteRedirectLocation: kept("x-amz-website-redirect-location"),
	}
	if s.partial {
		out.ContentRange = new(fmt.Sprintf("bytes %d-%d/%d", s.from, s.to-1, s.Size))
	}
	return out, sum
}

// onVersion is onObject for a read, which may name a version.
func (b *backend) onVersion(bucket, name, version string, op func(format.Key) error) error {
	if err := checkVersion(version); err != nil {
		return err
	}
	return b.onObject(bucket, name, pki.Read, op)
}

func (b *backend) GetObject(ctx context.Context, in *s3.GetObjectInput) (out *s3.GetObjectOutput, err error) {
	err = b.onVersion(*in.Bucket, *in.Key, *in.VersionId, func(key format.Key) error {
		var s selection
		data, err := b.download(key, func(now records.Snapshot) (from, to int64, err error) {
			s, err = b.choose(ctx, now.Record.Current, *in.Range, in.PartNumber)
			return s.from, s.to, err
		})
		if err != nil {
			return err
		}
		data.conn = connOf(requestCtx(ctx))
		data.failed = func(err error) { b.log.Warn("a download broke off", "name", key.Name, "error", err) }
		response, sum := s.headers(ctx, key.Name)
		out, response.Body = &response, data
		attach(out, sum)
		return nil
	})
	return out, err
}

func (b *backend) HeadObject(ctx context.Context, in *s3.HeadObjectInput) (out *s3.HeadObjectOutput, err error) {
	err = b.onVersion(*in.Bucket, *in.Key, *in.VersionId, func(key format.Key) error {
		now, err := objects.Stat(b.lifetime, b.peers, key)
		if err != nil {
			return err
		}
		s, err := b.choose(ctx, now.Record.Current, *in.Range, in.PartNumber)
		if err != nil {
			return err
		}
		h, sum := s.headers(ctx, key.Name)
		out = &s3.HeadObjectOutput{
			AcceptRanges: h.AcceptRanges, ContentLength: h.ContentLength, ContentRange: h.ContentRange, PartsCount: h.PartsCount,
			ETag: h.ETag, LastModified: h.LastModified, ChecksumType: h.ChecksumType, Metadata: h.Metadata, StorageClass: h.StorageClass,
			ContentType: h.ContentType, CacheControl: h.CacheControl, ContentDisposition: h.ContentDisposition,
			ContentEncoding: h.ContentEncoding, ContentLanguage: h.ContentLanguage,
			ExpiresString: h.ExpiresString, WebsiteRedirectLocation: h.WebsiteRedirectLocation,
		}
		attach(out, sum)
		return nil
	})
	return out, err
}

// GetObjectTagging says that there are none. The AWS CLI asks before it copies in parts.
func (b *backend) GetObjectTagging(_ context.Context, bucket, name, version string) (map[string]string, error) {
	return map[string]string{}, b.onVersion(bucket, name, version, func(key format.Key) error {
		_, err := objects.Stat(b.lifetime, b.peers, key)
		return err
	})
}
