package s3

import (
	"cmp"
	"context"
	"crypto/md5"
	"encoding/hex"
	"errors"
	"net/url"
	"strings"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	vgw "github.com/versity/versitygw/backend"
	"github.com/versity/versitygw/s3err"
	"github.com/versity/versitygw/s3response"

	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/rpc/pki"
)

// maxCopyBytes is the most that one request copies, as it is the most that one uploads.
const maxCopyBytes = 5 << 30

// A source is the object that a request copies. Every version has a key of its
// own, so a copy is read and stored like any other data.
type source struct {
	*download
	key     format.Key
	version *format.Version
	length  int64
}

func (b *backend) openSource(ctx context.Context, name, byteRange string) (s source, err error) {
	bucket, name, version, err := parseSource(name)
	if err != nil {
		return s, err
	}
	if owner := header(ctx, "X-Amz-Source-Expected-Bucket-Owner"); owner != "" && owner != b.owner {
		return s, s3err.GetAPIError(s3err.ErrAccessDenied)
	}
	conditions := sentReadConditions(ctx, "X-Amz-Copy-Source-")
	err = b.onVersion(bucket, name, version, func(key format.Key) (err error) {
		s.key = key
		s.download, err = b.download(key, func(now records.Snapshot) (from, to int64, err error) {
			s.version = now.Record.Current
			if err := conditions.check(s.version, b.peers.Now()); errors.Is(err, errNotModified) {
				return 0, 0, s3err.GetAPIError(s3err.ErrPreconditionFailed)
			} else if err != nil {
				return 0, 0, err
			}
			if from, s.length, err = vgw.ParseCopySourceRange(s.version.Size, byteRange); err != nil {
				return 0, 0, err
			}
			// For a range without an end, ParseCopySourceRange returns a length that is
			// one too large.
			s.length = min(s.length, s.version.Size-from)
			if s.length > maxCopyBytes {
				return 0, 0, s3err.GetCopySourceObjectTooLargeErr(maxCopyBytes)
			}
			return from, from + s.length, nil
		})
		return err
	})
	return s, err
}

// body returns the data, which the caller must close. The cipher vouches for it,
// so the MD5 of a whole object is not worked out again.
func (s source) body() *body {
	b := &body{src: s.download, left: s.length}
	if sum, err := hex.DecodeString(etag(s.version)); err == nil && len(sum) == md5.Size && s.length == s.version.Size {
		b.contentMD5 = sum
	}
	return b
}

// parseSource reads x-amz-copy-source. It is split before it is decoded, as a name may itself contain "?versionId=".
func parseSource(text string) (bucket, name, version string, err error) {
	path, version, _ := strings.Cut(text, "?versionId=")
	path, err = url.QueryUnescape(path)
	if err != nil {
		return "", "", "", s3err.GetInvalidArgumentErr(s3err.InvalidArgCopySourceEncoding, text)
	}
	bucket, name, ok := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	if !ok {
		return "", "", "", s3err.GetInvalidArgumentErr(s3err.InvalidArgCopySourceBucket, path)
	}
	return bucket, name, version, nil
}

func (b *backend) CopyObject(ctx context.Context, in s3response.CopyObjectInput) (out s3response.CopyObjectOutput, err error) {
	if header(ctx, "X-Amz-Copy-Source-Range") != "" {
		return out, notImplemented("strew copies a range only into a part of a multipart upload.")
	}
	err = b.onObject(*in.Bucket, *in.Key, pki.Write, func(key format.Key) error {
		src, err := b.openSource(ctx, *in.CopySource, "")
		if err != nil {
			return err
		}
		defer src.Close() //nolint:errcheck // it never fails

		metadata := descriptiveMetadata(src.version)
		switch {
		case in.MetadataDirective == types.MetadataDirectiveReplace:
			metadata, err = sentMetadata(ctx, in.Metadata)
		case src.key == key && in.ChecksumAlgorithm == "":
			err = s3err.GetAPIError(s3err.ErrInvalidCopyDest)
		default:
			// S3 copies every header but this one.
			const redirect = gatewayPrefix + "x-amz-website-redirect-location"
			delete(metadata, redirect)
			if *in.WebsiteRedirectLocation != "" {
				metadata[redirect] = strings.Clone(*in.WebsiteRedirectLocation)
			}
			err = checkRoom(metadata)
		}
		if err != nil {
			return err
		}

		algorithm := types.ChecksumAlgorithm(strings.ToUpper(header(ctx, "X-Amz-Checksum-Algorithm")))
		data := src.body()
		defer data.close()
		v, sum, err := b.store(ctx, key, data, cmp.Or(algorithm, checksumOf(src.version).Algorithm), metadata)
		if err != nil {
			return err
		}
		out.CopyObjectResult = &s3response.CopyObjectResult{ETag: quoted(etag(v)), LastModified: new(modified(v)), ChecksumType: sum.kind()}
		attach(out.CopyObjectResult, sum)
		return nil
	})
	return out, err
}

func (b *backend) UploadPartCopy(ctx context.Context, in *s3.UploadPartCopyInput) (out s3response.CopyPartResult, err error) {
	err = b.onUpload(*in.Bucket, *in.Key, *in.UploadId, pki.Write, func(up upload) error {
		src, err := b.openSource(ctx, *in.CopySource, *in.CopySourceRange)
		if err != nil {
			return err
		}
		defer src.Close() //nolint:errcheck // it never fails
		data := src.body()
		defer data.close()
		p, err := b.addPart(up, *in.PartNumber, data)
		if err != nil {
			return err
		}
		out = s3response.CopyPartResult{ETag: quoted(p.etag()), LastModified: p.modified()}
		attach(&out, p.checksum(up.algorithm))
		return nil
	})
	return out, err
}
