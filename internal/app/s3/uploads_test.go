package s3

import (
	"bytes"
	"crypto/md5"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	vgw "github.com/versity/versitygw/backend"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

const film = "film"

func (g gateway) begin(name string, algorithm types.ChecksumAlgorithm, kind types.ChecksumType) *string {
	return must.Have(g.CreateMultipartUpload(g.t.Context(), &s3.CreateMultipartUploadInput{
		Bucket: g.bucket, Key: &name, ChecksumAlgorithm: algorithm, ChecksumType: kind, ContentType: new("video/mp4"),
	})).UploadId
}

func (g gateway) sendPart(id *string, number int32, algorithm types.ChecksumAlgorithm, data []byte) types.CompletedPart {
	out := must.Have(g.UploadPart(g.t.Context(), &s3.UploadPartInput{
		Bucket: g.bucket, Key: new(film), UploadId: id, PartNumber: &number, ChecksumAlgorithm: algorithm, Body: bytes.NewReader(data),
	}))
	return types.CompletedPart{PartNumber: &number, ETag: out.ETag, ChecksumCRC32: out.ChecksumCRC32, ChecksumSHA256: out.ChecksumSHA256}
}

func (g gateway) complete(in s3.CompleteMultipartUploadInput, parts ...types.CompletedPart) (*s3.CompleteMultipartUploadOutput, error) {
	in.Bucket, in.Key, in.MultipartUpload = g.bucket, new(film), &types.CompletedMultipartUpload{Parts: parts}
	return g.CompleteMultipartUpload(g.t.Context(), &in)
}

func TestAnUploadGoesOnThroughAnotherGateway(t *testing.T) {
	first := newGateway(t)
	data := rigtest.Data(vgw.MinPartSize + 1000)
	head, tail := data[:vgw.MinPartSize], data[vgw.MinPartSize:]
	first.put("source", append([]byte("skip"), tail...))
	id := first.begin(film, "SHA256", "")
	small := first.sendPart(id, 1, "SHA256", []byte("to be left out"))
	stale := first.sendPart(id, 9, "SHA256", []byte("to be sent again"))
	two := first.sendPart(id, 2, "SHA256", head)
	first.stop()

	g := first.another()
	copied := must.Have(g.UploadPartCopy(t.Context(), &s3.UploadPartCopyInput{
		Bucket: g.bucket, Key: new(film), UploadId: id, PartNumber: new(int32(9)), CopySource: new(*g.bucket + "/source"), CopySourceRange: new("bytes=4-"),
	})).CopyPartResult
	nine := types.CompletedPart{PartNumber: new(int32(9)), ETag: copied.ETag, ChecksumSHA256: copied.ChecksumSHA256}
	var listed []string
	for pages := s3.NewListPartsPaginator(g, &s3.ListPartsInput{Bucket: g.bucket, Key: new(film), UploadId: id, MaxParts: new(int32(2))}); pages.HasMorePages(); {
		for _, p := range must.Have(pages.NextPage(t.Context())).Parts {
			listed = append(listed, fmt.Sprint(*p.PartNumber, " ", *p.Size, *p.ETag))
		}
	}
	if want := []string{"1 14" + *small.ETag, "2 5242880" + md5ETag(head), "9 1000" + md5ETag(tail)}; !slices.Equal(listed, want) {
		t.Errorf("the parts are %v, want %v", listed, want)
	}
	if found := must.Have(g.ListObjectsV2(t.Context(), &s3.ListObjectsV2Input{Bucket: g.bucket, Prefix: new(film)})).Contents; len(found) > 0 {
		t.Error("an unfinished upload is listed as an object")
	}

	in, unsent := s3.CompleteMultipartUploadInput{UploadId: id}, two
	unsent.PartNumber = new(int32(3))
	wantCode(t, "a replaced part", errOf(g.complete(in, two, stale)), "InvalidPart")
	wantCode(t, "a part that was never sent", errOf(g.complete(in, unsent)), "InvalidPart")
	wantCode(t, "parts out of order", errOf(g.complete(in, nine, two)), "InvalidPartOrder")
	wantCode(t, "a small part", errOf(g.complete(in, small, two)), "EntityTooSmall")
	wantCode(t, "a wrong size", errOf(g.complete(s3.CompleteMultipartUploadInput{UploadId: id, MpuObjectSize: new(int64(1))}, two, nine)), "InvalidRequest")
	wantCode(t, "a wrong checksum", errOf(g.complete(s3.CompleteMultipartUploadInput{UploadId: id, ChecksumSHA256: two.ChecksumSHA256}, two, nine)), "BadDigest")
	wantCode(t, "a condition", errOf(g.complete(s3.CompleteMultipartUploadInput{UploadId: id, IfMatch: two.ETag}, two, nine)), "NoSuchKey")

	md5s, shas := [2][md5.Size]byte{md5.Sum(head), md5.Sum(tail)}, [2][sha256.Size]byte{sha256.Sum256(head), sha256.Sum256(tail)}
	sha := sha256.Sum256(slices.Concat(shas[0][:], shas[1][:]))
	etag, sum := fmt.Sprintf(`"%x-2"`, md5.Sum(slices.Concat(md5s[0][:], md5s[1][:]))), base64.StdEncoding.EncodeToString(sha[:])+"-2"
	in.IfNoneMatch = new("*")
	for range 2 { // as when the first answer is lost
		if out := must.Have(g.complete(in, two, nine)); *out.ETag != etag || *out.ChecksumSHA256 != sum {
			t.Errorf("the object has %s and %s, want %s and %s", *out.ETag, *out.ChecksumSHA256, etag, sum)
		}
	}
	wantCode(t, "other parts, too late", errOf(g.complete(in, two)), "NoSuchUpload")
	if got := g.expectData(film, data); *got.ETag != etag || *got.ContentType != "video/mp4" {
		t.Errorf("the object is %+v", got)
	}

	// At a change of plan, the first release stores the object again as one part.
	key, stored := g.stat(film)
	sameMetadata := func(*cluster.Bucket) map[string]string { return stored.Record.Current.Metadata }
	must.Have(objects.Store(t.Context(), g.peers, key, bytes.NewReader(data), objects.StoreOptions{Metadata: sameMetadata}))
	if got := g.expect(s3.GetObjectInput{Key: new(film), PartNumber: new(int32(2))}, tail); *got.PartsCount != 2 || *got.ETag != etag || len(g.record(film).Parts) != 1 {
		t.Errorf("part 2 is %+v", got)
	}
}

func TestUploadsWithoutHashesStillCheckThem(t *testing.T) {
	g := newGateway(t)
	must.Succeed(t, admin.SetHashes(t.Context(), g.peers, cluster.BucketName(*g.bucket), false))
	data := rigtest.Data(vgw.MinPartSize + 1)
	h := crc32.NewIEEE()
	h.Write(data)
	id := g.begin(film, "CRC32", types.ChecksumTypeFullObject)
	one, two := g.sendPart(id, 1, "CRC32", data[:vgw.MinPartSize]), g.sendPart(id, 2, "CRC32", data[vgw.MinPartSize:])
	wrong := two
	wrong.ChecksumCRC32 = one.ChecksumCRC32
	wantCode(t, "a part's wrong checksum", errOf(g.complete(s3.CompleteMultipartUploadInput{UploadId: id}, one, wrong)), "InvalidPart")
	wantCode(t, "the object's", errOf(g.complete(s3.CompleteMultipartUploadInput{UploadId: id, ChecksumCRC32: one.ChecksumCRC32}, one, two)), "BadDigest")
	out := must.Have(g.complete(s3.CompleteMultipartUploadInput{UploadId: id, ChecksumCRC32: new(base64.StdEncoding.EncodeToString(h.Sum(nil)))}, one, two))
	if kept := g.record(film).Metadata; *out.ETag != `"`+g.record(film).ID.String()+`-0"` || !strings.HasSuffix(*one.ETag, `-0"`) || kept[etagKey]+kept[checksumKey] != "" {
		t.Errorf("the ETags are %s and %s, and the metadata %v", *out.ETag, *one.ETag, kept)
	}
	g.expectData(film, data)

	small := g.withBucket(plan.Goal{Scheme: plan.Share})
	wantCode(t, "a share bucket", errOf(g.CreateMultipartUpload(t.Context(), &s3.CreateMultipartUploadInput{Bucket: small.bucket, Key: new(film)})), "NotImplemented")
}

func TestAChecksumOfTheWholeIsNeverIgnored(t *testing.T) {
	g := newGateway(t)
	id := g.begin(film, "", "")
	part := g.sendPart(id, 1, "CRC32", []byte("123456789"))
	wantCode(t, "a wrong one", errOf(g.complete(s3.CompleteMultipartUploadInput{UploadId: id, ChecksumCRC32: new("AAAAAA==")}, part)), "BadDigest")
	wantCode(t, "one that the parts lack", errOf(g.complete(s3.CompleteMultipartUploadInput{UploadId: id, ChecksumCRC32C: new("4waSgw==")}, part)), "NotImplemented")
	must.Have(g.complete(s3.CompleteMultipartUploadInput{UploadId: id, ChecksumCRC32: part.ChecksumCRC32}, part))
}

func TestUploadsAreListedAndAborted(t *testing.T) {
	g := newGateway(t)
	g.put("b", []byte("stays"))
	var want []string
	for _, name := range []string{"a", "b", "b", "b", "b/x", "c", "c"} {
		want = append(want, name+*g.begin(name, "", ""))
	}
	wantCode(t, "another name's upload as the marker", errOf(g.ListMultipartUploads(t.Context(), &s3.ListMultipartUploadsInput{
		Bucket: g.bucket, KeyMarker: new("b"), UploadIdMarker: new(strings.TrimPrefix(want[0], "a")),
	})), "InvalidArgument")
	for _, aborting := range []bool{false, true} {
		var got []string
		for pages := s3.NewListMultipartUploadsPaginator(g, &s3.ListMultipartUploadsInput{Bucket: g.bucket, MaxUploads: new(int32(2))}); pages.HasMorePages(); {
			for _, up := range must.Have(pages.NextPage(t.Context())).Uploads {
				if got = append(got, *up.Key+*up.UploadId); aborting {
					in := &s3.AbortMultipartUploadInput{Bucket: g.bucket, Key: up.Key, UploadId: up.UploadId, IfMatchInitiatedTime: up.Initiated}
					must.Have(g.AbortMultipartUpload(t.Context(), in))
					wantCode(t, "a second abort", errOf(g.AbortMultipartUpload(t.Context(), in)), "NoSuchUpload")
				}
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("aborting %t: %v, want %v", aborting, got, want)
		}
	}
	if left := must.Have(g.ListMultipartUploads(t.Context(), &s3.ListMultipartUploadsInput{Bucket: g.bucket, Delimiter: new("/")})); len(left.Uploads)+len(left.CommonPrefixes) > 0 || aws.ToBool(left.IsTruncated) {
		t.Errorf("left are %+v", left)
	}
	g.expectData("b", []byte("stays"))
}

func TestAnUploadWithALostPartIsNotCompleted(t *testing.T) {
	g := newGateway(t)
	g.put(film, []byte("before"))
	id := g.begin(film, "", "")
	part := g.sendPart(id, 1, "CRC32", []byte("after"))
	key := format.Key{Bucket: g.peers.Map().BucketNamed(cluster.BucketName(*g.bucket)).ID, Name: film}
	must.Have(records.Write(t.Context(), g.peers, key, func(now records.Snapshot) (*register.Content, error) {
		v := now.Record.Pending[0].Clone()
		v.Size = 64 << 20 // so the holders lack nearly all of its chunks
		v.Parts[0].Size = v.Size
		return format.Record{Current: now.Record.Current, Pending: []*format.Version{v}}.Content(nil), nil
	}))

	_, err := g.complete(s3.CompleteMultipartUploadInput{UploadId: id}, part)
	if codeOf(err) != "InternalError" || !strings.Contains(err.Error(), "abort it, and send the object again") {
		t.Errorf("completing it: %v", err)
	}
	g.expectData(film, []byte("before"))
}
