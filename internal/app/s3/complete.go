package s3

import (
	"cmp"
	"context"
	"crypto/md5"
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	vgw "github.com/versity/versitygw/backend"
	"github.com/versity/versitygw/s3api/utils"
	"github.com/versity/versitygw/s3err"
	"github.com/versity/versitygw/s3response"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/multipart"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/rpc/pki"
)

func (b *backend) CompleteMultipartUpload(ctx context.Context, in *s3.CompleteMultipartUploadInput) (out s3response.CompleteMultipartUploadResult, version string, err error) {
	condition, err := writeCondition(ctx)
	if err != nil {
		return out, "", err
	}
	err = b.onUploadID(*in.Bucket, *in.Key, *in.UploadId, pki.Write, func(key format.Key, id format.ID) error {
		var v *format.Version
		up, err := b.openUpload(key, id)
		if err == nil {
			v, err = up.Complete(b.lifetime, condition, completion{up, in}.assemble)
		}
		if errors.Is(err, multipart.ErrNoUpload) {
			v, err = b.completedBefore(key, id, in.MultipartUpload.Parts)
		}
		if err != nil {
			return err
		}
		sum := checksumOf(v)
		out = s3response.CompleteMultipartUploadResult{Bucket: in.Bucket, Key: in.Key, ETag: quoted(etag(v))}
		attach(&out, sum)
		if sum.Value != "" {
			out.ChecksumType = new(sum.kind())
		}
		return nil
	})
	return out, "", err
}

// completedBefore returns the object if this same request has made it already.
// A client whose answer was lost sends the request again.
func (b *backend) completedBefore(key format.Key, id format.ID, listed []types.CompletedPart) (*format.Version, error) {
	s, err := objects.Stat(b.lifetime, b.peers, key)
	if errors.Is(err, objects.ErrNoObject) || err == nil && s.Record.Current.ID != id {
		return nil, multipart.ErrNoUpload
	}
	if err != nil {
		return nil, err
	}
	v := s.Record.Current
	_, _, count := partRange(v, 1)
	if hash, kept := v.Metadata[etagKey]; kept && hash != multipartETag(listed) || count > 0 && count != len(listed) {
		return nil, multipart.ErrNoUpload
	}
	return v, nil
}

// multipartETag returns the MD5 of the parts' MD5s and their count, or nothing
// if a part's ETag is not an MD5.
func multipartETag(listed []types.CompletedPart) string {
	h := md5.New()
	for _, p := range listed {
		sum, err := hex.DecodeString(strings.Trim(aws.ToString(p.ETag), `"`))
		if err != nil || len(sum) != md5.Size {
			return ""
		}
		h.Write(sum)
	}
	return fmt.Sprintf("%x-%d", h.Sum(nil), len(listed))
}

// A completion checks a request to complete an upload against the parts that the upload
// has.
type completion struct {
	upload
	in *s3.CompleteMultipartUploadInput
}

// assemble is a multipart.Assembly.
func (c completion) assemble(v *format.Version, bucket *cluster.Bucket) ([]format.Part, map[string]string, error) {
	if c.in.ChecksumType != "" && c.in.ChecksumType != c.kind {
		return nil, nil, s3err.GetChecksumTypeMismatchOnMpErr(cmp.Or(c.kind, "null"))
	}
	chosen, err := c.choose(v)
	if err != nil {
		return nil, nil, err
	}
	parts, size := make([]format.Part, len(chosen)), int64(0)
	for i, p := range chosen {
		parts[i] = p.Part
		size += p.Size
	}
	if said := c.in.MpuObjectSize; said != nil && *said != size {
		return nil, nil, s3err.GetIncorrectMpObjectSizeErr(size, *said)
	}
	sum, err := combine(chosen, cmp.Or(c.algorithm, defaultAlgorithm), cmp.Or(c.kind, types.ChecksumTypeFullObject))
	if err != nil {
		return nil, nil, err
	}
	for _, claim := range attached(c.in) {
		if err := c.verify(claim, sum, chosen); err != nil {
			return nil, nil, err
		}
	}

	metadata := descriptiveMetadata(v)
	// Sizes too irregular to fit are left out, and the object is then read as one part.
	metadata[partsKey] = encodeSizes(parts)
	if checkRoom(metadata) != nil {
		delete(metadata, partsKey)
	}
	if keepsHashes(bucket) {
		metadata[checksumKey] = sum.String()
		if hash := multipartETag(c.in.MultipartUpload.Parts); hash != "" {
			metadata[etagKey] = hash
		}
	}
	return parts, metadata, nil
}

// choose returns the parts that the request lists.
func (c completion) choose(v *format.Version) (chosen []part, err error) {
	listed, previous := c.in.MultipartUpload.Parts, int32(0)
	for _, want := range listed {
		switch {
		case want.PartNumber == nil || want.ETag == nil:
			return nil, s3err.GetAPIError(s3err.ErrMalformedXML)
		case *want.PartNumber < 1:
			return nil, s3err.GetInvalidArgumentErr(s3err.InvalidArgCompleteMpPartNumber, strconv.Itoa(int(*want.PartNumber)))
		case *want.PartNumber <= previous:
			return nil, s3err.GetAPIError(s3err.ErrInvalidPartOrder)
		}
		previous = *want.PartNumber
	}
	for i, want := range listed {
		at, ok := multipart.Find(v, int(*want.PartNumber))
		if !ok {
			return nil, c.invalid(want)
		}
		p, err := c.open(v.Parts[at])
		if err == nil {
			err = c.compare(want, p)
		}
		if err != nil {
			return nil, err
		}
		if i < len(listed)-1 && p.Size < vgw.MinPartSize {
			return nil, s3err.GetEntityTooSmallErr(p.Size, vgw.MinPartSize)
		}
		chosen = append(chosen, p)
	}
	return chosen, nil
}

func (c completion) invalid(want types.CompletedPart) error {
	return s3err.GetInvalidPartErr(*c.in.UploadId, *want.PartNumber, *want.ETag)
}

// compare returns an error unless a part is the one that the request describes, in S3's own words.
func (c completion) compare(want types.CompletedPart, p part) error {
	claims := attached(&want)
	switch {
	case !vgw.AreEtagsSame(*want.ETag, p.etag()):
		return c.invalid(want)
	case len(claims) == 0 && c.kind == types.ChecksumTypeComposite:
		return apiError(http.StatusBadRequest, "InvalidRequest", fmt.Sprintf(
			"The upload was created using a %s checksum. The complete request must include the checksum for each part. It was missing for part %d in the request.",
			strings.ToLower(string(c.algorithm)), p.Number))
	case len(claims) == 0:
		return nil
	case len(claims) > 1 || !utils.IsValidChecksum(claims[0].Value, claims[0].Algorithm):
		return s3err.GetInvalidArgumentErr(s3err.InvalidArgChecksumPart, claims[0].Value)
	case c.algorithm != "" && claims[0].Algorithm != c.algorithm:
		return apiError(http.StatusBadRequest, "BadDigest", fmt.Sprintf(
			"The %s you specified for part %d did not match what we received.", strings.ToLower(string(claims[0].Algorithm)), p.Number))
	case claims[0] != p.checksum(claims[0].Algorithm):
		return c.invalid(want)
	}
	return nil
}

// verify compares a checksum that the request gives for the object with the object's own.
func (c completion) verify(claim, sum checksum, chosen []part) (err error) {
	if claim.Algorithm != sum.Algorithm && c.algorithm == "" {
		// The upload named no algorithm, but the parts may all have come with this one.
		kind := claim.kind()
		if !utils.IsChecksumComposable(claim.Algorithm) {
			kind = types.ChecksumTypeComposite
		}
		if sum, err = combine(chosen, claim.Algorithm, kind); err != nil {
			return err
		} else if sum.Value == "" {
			return notImplemented("strew cannot check a %s of the whole object, as neither the upload nor all of its parts named that algorithm. Name it when the upload is created.", claim.Algorithm)
		}
	}
	// The count of parts may be left off.
	if bare, _, _ := strings.Cut(sum.Value, "-"); claim.Algorithm != sum.Algorithm || claim.Value != sum.Value && claim.Value != bare {
		return s3err.GetChecksumBadDigestErr(claim.Algorithm)
	}
	return nil
}
