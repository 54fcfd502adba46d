package s3

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/versity/versitygw/s3err"
	"github.com/versity/versitygw/s3response"

	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/multipart"
	"github.com/strew/strew/internal/rpc/pki"
)

// An upload is a multipart upload with the checksum that it began with, if any.
type upload struct {
	*multipart.Upload
	key       format.Key
	algorithm types.ChecksumAlgorithm
	kind      types.ChecksumType
}

func initialChecksum(v *format.Version) (types.ChecksumAlgorithm, types.ChecksumType) {
	algorithm, kind, _ := strings.Cut(v.Metadata[uploadKey], " ")
	return types.ChecksumAlgorithm(algorithm), types.ChecksumType(kind)
}

// formatID appends a checksum of the object's name to an upload's ID. An ID that belongs
// to another name can then be told from one whose upload has ended.
func formatID(name string, id format.ID) string {
	return fmt.Sprintf("%s%08x", id, crc32.ChecksumIEEE([]byte(name)))
}

func parseID(name, text string) (id format.ID, ok bool) {
	raw, _ := hex.DecodeString(text) // what is not hex fails the comparison
	copy(id[:], raw)
	return id, formatID(name, id) == text
}

// onUploadID is onObject for an operation that names an upload.
func (b *backend) onUploadID(bucket, name, uploadID string, right pki.Right, op func(format.Key, format.ID) error) error {
	return b.onObject(bucket, name, right, func(key format.Key) error {
		err := multipart.ErrNoUpload
		if id, ok := parseID(name, uploadID); ok {
			err = op(key, id)
		}
		if errors.Is(err, multipart.ErrNoUpload) {
			return s3err.GetNoSuchUploadErr(uploadID)
		}
		return err
	})
}

// onUpload is onUploadID for an operation that needs the upload's key.
func (b *backend) onUpload(bucket, name, uploadID string, right pki.Right, op func(upload) error) error {
	return b.onUploadID(bucket, name, uploadID, right, func(key format.Key, id format.ID) error {
		up, err := b.openUpload(key, id)
		if err != nil {
			return err
		}
		return op(up)
	})
}

func (b *backend) openUpload(key format.Key, id format.ID) (up upload, err error) {
	if up.Upload, err = b.uploader.Open(b.lifetime, key, id); err != nil {
		return up, err
	}
	up.key = key
	up.algorithm, up.kind = initialChecksum(up.Version)
	if up.algorithm != "" && algorithms[up.algorithm] == nil {
		return up, notImplemented("This gateway does not know the upload's checksum, %.100q.", up.algorithm)
	}
	return up, nil
}

func (b *backend) CreateMultipartUpload(ctx context.Context, in s3response.CreateMultipartUploadInput) (s3response.InitiateMultipartUploadResult, error) {
	out := s3response.InitiateMultipartUploadResult{Bucket: *in.Bucket, Key: *in.Key}
	err := b.onObject(*in.Bucket, *in.Key, pki.Write, func(key format.Key) error {
		metadata, err := sentMetadata(ctx, in.Metadata)
		if err != nil {
			return err
		}
		if in.ChecksumAlgorithm != "" {
			metadata[uploadKey] = string(in.ChecksumAlgorithm) + " " + string(in.ChecksumType)
		}
		id, err := b.uploader.Begin(b.lifetime, key, metadata)
		out.UploadId = formatID(*in.Key, id)
		return err
	})
	return out, err
}

func (b *backend) AbortMultipartUpload(ctx context.Context, in *s3.AbortMultipartUploadInput) error {
	began := header(ctx, "X-Amz-If-Match-Initiated-Time")
	return b.onUploadID(*in.Bucket, *in.Key, *in.UploadId, pki.Write, func(key format.Key, id format.ID) error {
		return b.uploader.Abort(b.lifetime, key, id, func(v *format.Version) error {
			if began != "" && !modifiedAt(began, v) {
				return s3err.GetPreconditionFailedErr(s3err.ConditionIfMatchInitiatedTime)
			}
			return nil
		})
	})
}

// ListMultipartUploads gives each name's uploads in the order in which they began.
func (b *backend) ListMultipartUploads(ctx context.Context, in *s3.ListMultipartUploadsInput) (s3response.ListMultipartUploadsResult, error) {
	resumed := *in.KeyMarker != "" && *in.UploadIdMarker != ""
	last, ok := parseID(*in.KeyMarker, *in.UploadIdMarker)
	if resumed && !ok {
		return s3response.ListMultipartUploadsResult{}, s3err.GetInvalidArgumentErr(s3err.InvalidArgUploadIdMarker, *in.UploadIdMarker)
	}
	p, err := b.list(ctx, *in.Bucket, listing{
		prefix: *in.Prefix, delimiter: *in.Delimiter, after: *in.KeyMarker, maxEntries: *in.MaxUploads, resumed: resumed,
		versions: func(name format.Name, r format.Record) []*format.Version {
			if string(name) != *in.KeyMarker {
				return r.Pending
			}
			// If the last one has ended since, its place is lost: some may come twice, and none is left out.
			return r.Pending[1+slices.IndexFunc(r.Pending, func(v *format.Version) bool { return v.ID == last }):]
		},
	})
	out := s3response.ListMultipartUploadsResult{
		Bucket: *in.Bucket, MaxUploads: int(*in.MaxUploads), IsTruncated: p.truncated, EncodingType: string(p.encoding()),
		Prefix: p.text(*in.Prefix), Delimiter: p.text(*in.Delimiter),
		KeyMarker: p.text(*in.KeyMarker), UploadIDMarker: *in.UploadIdMarker, NextKeyMarker: p.text(p.last().name),
	}
	if e := p.last(); e.version != nil {
		out.NextUploadIDMarker = formatID(e.name, e.version.ID)
	}
	for _, e := range p.entries {
		if e.version == nil {
			out.CommonPrefixes = append(out.CommonPrefixes, s3response.CommonPrefix{Prefix: p.text(e.name)})
			continue
		}
		algorithm, kind := initialChecksum(e.version)
		out.Uploads = append(out.Uploads, s3response.Upload{
			Key: p.text(e.name), UploadID: formatID(e.name, e.version.ID), Initiated: modified(e.version),
			Initiator: s3response.Initiator{ID: b.owner}, Owner: s3response.Owner{ID: b.owner},
			StorageClass: types.StorageClassStandard, ChecksumAlgorithm: algorithm, ChecksumType: kind,
		})
	}
	return out, err
}
