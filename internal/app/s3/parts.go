package s3

import (
	"cmp"
	"context"
	"encoding/hex"
	"strconv"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/versity/versitygw/s3err"
	"github.com/versity/versitygw/s3response"

	"github.com/strew/strew/internal/base/codec"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/multipart"
	"github.com/strew/strew/internal/rpc/pki"
)

// A note is what S3 knows of a part. It is stored sealed, so its checksums can be
// checked at completion even in a bucket that keeps no hashes.
type note struct {
	Time int64  `cbor:"1,keyasint"` // Unix seconds
	MD5  []byte `cbor:"2,keyasint,omitempty"`
	// Checksums has the upload's, or else the default and the one that came with the part.
	Checksums []checksum `cbor:"3,keyasint,omitempty"`
}

// A part is one of an upload's, with its note opened.
type part struct {
	format.Part
	note note
}

func (up upload) open(p format.Part) (part, error) {
	opened := part{Part: p}
	text, err := up.Note(p)
	if err != nil {
		return opened, err
	}
	return opened, errkind.Damaged.Wrap(codec.Decode(text, &opened.note))
}

func (p part) etag() string {
	if p.note.MD5 == nil {
		return opaqueETag(p.Identity())
	}
	return hex.EncodeToString(p.note.MD5)
}

func (p part) modified() time.Time { return time.Unix(p.note.Time, 0) }

// checksum returns the part's by an algorithm, or the zero one.
func (p part) checksum(algorithm types.ChecksumAlgorithm) checksum {
	for _, c := range p.note.Checksums {
		if c.Algorithm == algorithm {
			return c
		}
	}
	return checksum{}
}

func (b *backend) addPart(up upload, number int32, data *body) (p part, err error) {
	hashed, algorithm := keepsHashes(b.peers.Map().Bucket(up.key.Bucket)), cmp.Or(up.algorithm, defaultAlgorithm)
	if hashed {
		data.wantMD5()
	}
	data.wantChecksum(algorithm)
	p.Part, err = up.Add(b.lifetime, int(number), data, func() []byte {
		p.note = note{Time: b.peers.Now().Unix(), MD5: data.sumMD5(), Checksums: []checksum{data.checksum(algorithm)}}
		if sent := data.claim.Algorithm; sent != "" && sent != algorithm {
			p.note.Checksums = append(p.note.Checksums, data.checksum(sent))
		}
		return codec.Encode(&p.note)
	})
	return p, err
}

func (b *backend) UploadPart(ctx context.Context, in *s3.UploadPartInput) (*s3.UploadPartOutput, error) {
	out := new(s3.UploadPartOutput)
	return out, b.onUpload(*in.Bucket, *in.Key, *in.UploadId, pki.Write, func(up upload) error {
		data, err := sentBody(ctx, in.Body, *in.ContentLength, in.ChecksumAlgorithm)
		if err != nil {
			return err
		}
		defer data.close()
		sent := data.claim.Algorithm
		if up.algorithm != "" && sent != up.algorithm && (sent != "" || up.kind == types.ChecksumTypeComposite) {
			return s3err.GetChecksumTypeMismatchErr(up.algorithm, cmp.Or(sent, "null"))
		}
		p, err := b.addPart(up, *in.PartNumber, data)
		if err != nil {
			return err
		}
		out.ETag = quoted(p.etag())
		attach(out, p.checksum(cmp.Or(sent, up.algorithm)))
		return nil
	})
}

func (b *backend) ListParts(_ context.Context, in *s3.ListPartsInput) (s3response.ListPartsResult, error) {
	after, _ := strconv.Atoi(*in.PartNumberMarker) // versitygw has checked it
	out := s3response.ListPartsResult{
		Bucket: *in.Bucket, Key: *in.Key, UploadID: *in.UploadId, PartNumberMarker: after, MaxParts: int(*in.MaxParts),
		Initiator: s3response.Initiator{ID: b.owner}, Owner: s3response.Owner{ID: b.owner}, StorageClass: types.StorageClassStandard,
	}
	err := b.onUpload(*in.Bucket, *in.Key, *in.UploadId, pki.Read, func(up upload) error {
		out.ChecksumAlgorithm, out.ChecksumType = cmp.Or(up.algorithm, "null"), cmp.Or(up.kind, "null")
		first, _ := multipart.Find(up.Version, min(after, multipart.MaxParts)+1)
		rest := up.Version.Parts[first:]
		out.IsTruncated = len(rest) > out.MaxParts && out.MaxParts > 0
		for _, stored := range rest[:min(len(rest), out.MaxParts)] {
			p, err := up.open(stored)
			if err != nil {
				return err
			}
			listed := s3response.Part{PartNumber: p.Number, Size: p.Size, ETag: *quoted(p.etag()), LastModified: p.modified()}
			attach(&listed, p.checksum(up.algorithm))
			out.Parts, out.NextPartNumberMarker = append(out.Parts, listed), p.Number
		}
		return nil
	})
	return out, err
}
