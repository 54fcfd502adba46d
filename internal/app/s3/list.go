package s3

import (
	"context"
	"net/url"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/versity/versitygw/s3err"
	"github.com/versity/versitygw/s3response"

	"github.com/strew/strew/internal/model/format"
)

func current(_ format.Name, r format.Record) []*format.Version {
	if r.Current == nil {
		return nil
	}
	return []*format.Version{r.Current}
}

func (p page) encoding() types.EncodingType {
	if p.encoded {
		return types.EncodingTypeUrl
	}
	return ""
}

// contents returns a page of objects as S3 lists them. The owner may be nil.
func (p page) contents(owner *types.Owner) (objects []s3response.Object, prefixes []types.CommonPrefix) {
	for _, e := range p.entries {
		name, v := p.text(e.name), e.version
		if v == nil {
			prefixes = append(prefixes, types.CommonPrefix{Prefix: &name})
			continue
		}
		o := s3response.Object{
			Key: &name, ETag: quoted(etag(v)), Size: &v.Size, LastModified: new(modified(v)),
			Owner: owner, StorageClass: types.ObjectStorageClassStandard,
		}
		if sum := checksumOf(v); sum.Value != "" {
			o.ChecksumAlgorithm, o.ChecksumType = []types.ChecksumAlgorithm{sum.Algorithm}, sum.kind()
		}
		objects = append(objects, o)
	}
	return objects, prefixes
}

func (b *backend) ListObjects(ctx context.Context, in *s3.ListObjectsInput) (s3response.ListObjectsResult, error) {
	p, err := b.list(ctx, *in.Bucket, listing{prefix: *in.Prefix, delimiter: *in.Delimiter, after: *in.Marker, maxEntries: *in.MaxKeys, versions: current})
	out := s3response.ListObjectsResult{
		Name: in.Bucket, MaxKeys: in.MaxKeys, IsTruncated: &p.truncated, EncodingType: p.encoding(),
		Prefix: optional(p.text(*in.Prefix)), Delimiter: optional(p.text(*in.Delimiter)),
		Marker: optional(p.text(*in.Marker)), NextMarker: optional(p.text(p.last().name)),
	}
	out.Contents, out.CommonPrefixes = p.contents(&types.Owner{ID: &b.owner})
	return out, err
}

func (b *backend) ListObjectsV2(ctx context.Context, in *s3.ListObjectsV2Input) (s3response.ListObjectsV2Result, error) {
	resume, err := url.PathUnescape(*in.ContinuationToken)
	if err != nil {
		return s3response.ListObjectsV2Result{}, s3err.InvalidArgumentError{Description: "The continuation token provided is incorrect", ArgumentName: "continuation-token"}
	}
	p, err := b.list(ctx, *in.Bucket, listing{prefix: *in.Prefix, delimiter: *in.Delimiter, after: max(resume, *in.StartAfter), maxEntries: *in.MaxKeys, versions: current})
	out := s3response.ListObjectsV2Result{
		Name: in.Bucket, MaxKeys: in.MaxKeys, IsTruncated: &p.truncated, EncodingType: p.encoding(), KeyCount: new(int32(len(p.entries))),
		Prefix: optional(p.text(*in.Prefix)), Delimiter: optional(p.text(*in.Delimiter)), StartAfter: optional(p.text(*in.StartAfter)),
		ContinuationToken: optional(*in.ContinuationToken), NextContinuationToken: optional(escape(p.last().name)),
	}
	var owner *types.Owner
	if *in.FetchOwner {
		owner = &types.Owner{ID: &b.owner}
	}
	out.Contents, out.CommonPrefixes = p.contents(owner)
	return out, err
}

// ListObjectVersions lists the one version of each object. Tools that empty a bucket use it.
func (b *backend) ListObjectVersions(ctx context.Context, in *s3.ListObjectVersionsInput) (s3response.ListVersionsResult, error) {
	if err := checkVersion(*in.VersionIdMarker); err != nil {
		return s3response.ListVersionsResult{}, err
	}
	p, err := b.list(ctx, *in.Bucket, listing{prefix: *in.Prefix, delimiter: *in.Delimiter, after: *in.KeyMarker, maxEntries: *in.MaxKeys, versions: current})
	out := s3response.ListVersionsResult{
		Name: in.Bucket, MaxKeys: in.MaxKeys, IsTruncated: &p.truncated, EncodingType: p.encoding(),
		Prefix: optional(p.text(*in.Prefix)), Delimiter: optional(p.text(*in.Delimiter)), VersionIdMarker: optional(*in.VersionIdMarker),
		KeyMarker: optional(p.text(*in.KeyMarker)), NextKeyMarker: optional(p.text(p.last().name)),
	}
	if p.last().version != nil {
		out.NextVersionIdMarker = new(nullVersion)
	}
	var objects []s3response.Object
	objects, out.CommonPrefixes = p.contents(&types.Owner{ID: &b.owner})
	for _, o := range objects {
		out.Versions = append(out.Versions, s3response.ObjectVersion{
			Key: o.Key, VersionId: new(nullVersion), IsLatest: new(true), ETag: o.ETag, Size: o.Size, LastModified: o.LastModified,
			Owner: o.Owner, StorageClass: types.ObjectVersionStorageClassStandard, ChecksumAlgorithm: o.ChecksumAlgorithm, ChecksumType: o.ChecksumType,
		})
	}
	return out, err
}
