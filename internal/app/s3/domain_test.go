package s3

import (
	"bytes"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

func TestDomains(t *testing.T) {
	must.Succeed(t, startShared())
	number := serial.Add(1)
	own := fmt.Sprint("s3-", number)
	g := serveCluster(t, shared, Options{Domains: []string{"TEST.", own + ".test"}}).withBucketNamed(own)
	dotted := g.withBucketNamed("www." + own)
	numeric := g.withBucketNamed(fmt.Sprintf("127.%d.%d", number/256, number%256))
	g.put("x", []byte("plain"))
	dotted.put("x", []byte("dotted"))
	for _, c := range []struct{ host, path, want string }{
		{own + ".test", "/" + own + "/x", "plain"}, // the gateway's own name begins with a bucket's
		{own + "." + own + ".test:9000", "/x", "plain"},
		{"WWW." + own + "." + own + ".TEST.:9000", "/x", "dotted"},
		{own + ".localhost", "/x", "plain"},
		{*numeric.bucket + ".1:9000", "/" + own + "/x", "plain"},
		{"elsewhere.example", "/" + own + "/x", "plain"},
		{own + ".example", "/" + own + "/x", "InvalidRequest"},
		{"absent.test", "/" + own + "/x", "NoSuchBucket"},
		{"under_score.test", "/" + own + "/x", "InvalidBucketName"},
		{".test", "/" + own + "/x", "InvalidBucketName"},
		{own + ".localhost", "/../www." + own + "/x", "400"},
	} {
		if a := do(t, g.toHost("GET", c.host, c.path, "")); a.body != c.want && a.code() != c.want {
			t.Errorf("%s%s: %d %s, want %s", c.host, c.path, a.status, a.body, c.want)
		}
	}
}

func TestEveryOperationWithTheBucketInTheHost(t *testing.T) {
	must.Succeed(t, startShared())
	g, ctx := serveCluster(t, shared, Options{Domains: []string{"gateway.test"}}), t.Context()
	source := g.withBucket(plan.Goal{})
	source.put("source", []byte("copied"))
	g.bucket = new(fmt.Sprint("bucket-", serial.Add(1)))
	v := g.byHost("gateway.test")
	must.Have(v.CreateBucket(ctx, &s3.CreateBucketInput{Bucket: v.bucket}))

	names := []string{"a", "100%25 a+b?é", "folder/", "a//b", "/rooted", *g.bucket, *source.bucket + "/source"}
	for _, name := range names {
		v.put(name, []byte(name))
		g.expectData(name, []byte(name))
		presigned := must.Have(s3.NewPresignClient(v.Client).PresignGetObject(ctx, &s3.GetObjectInput{Bucket: v.bucket, Key: &name}))
		r := must.Have(http.NewRequestWithContext(ctx, "GET", presigned.URL, nil))
		r.URL.Host = strings.TrimPrefix(g.url, "http://")
		if a := do(t, r); a.body != name {
			t.Errorf("%s gives %+v", presigned.URL, a)
		}
	}
	must.Have(v.CopyObject(ctx, &s3.CopyObjectInput{Bucket: v.bucket, Key: new("copy"), CopySource: new(*source.bucket + "/source")}))
	v.expectData("copy", []byte("copied"))

	data, name := rigtest.Data(9<<20), new("parts") // longer than any body that is not data
	id := must.Have(v.CreateMultipartUpload(ctx, &s3.CreateMultipartUploadInput{Bucket: v.bucket, Key: name})).UploadId
	part := must.Have(v.UploadPart(ctx, &s3.UploadPartInput{Bucket: v.bucket, Key: name, UploadId: id, PartNumber: new(int32(1)), Body: bytes.NewReader(data)}))
	completed := must.Have(v.CompleteMultipartUpload(ctx, &s3.CompleteMultipartUploadInput{
		Bucket: v.bucket, Key: name, UploadId: id,
		MultipartUpload: &types.CompletedMultipartUpload{Parts: []types.CompletedPart{{PartNumber: new(int32(1)), ETag: part.ETag}}},
	}))
	if want := "http://" + *v.bucket + ".gateway.test:9000/parts"; *completed.Location != want {
		t.Errorf("the location is %s, want %s", *completed.Location, want)
	}
	g.expectData("parts", data)

	wantCode(t, "an unsupported operation", errOf(v.DeleteBucketPolicy(ctx, &s3.DeleteBucketPolicyInput{Bucket: v.bucket})), "NotImplemented")
	var all types.Delete
	for _, o := range must.Have(v.ListObjectsV2(ctx, &s3.ListObjectsV2Input{Bucket: v.bucket})).Contents {
		all.Objects = append(all.Objects, types.ObjectIdentifier{Key: o.Key})
	}
	if len(all.Objects) != len(names)+2 {
		t.Errorf("the listing has %d names", len(all.Objects))
	}
	must.Have(v.DeleteObjects(ctx, &s3.DeleteObjectsInput{Bucket: v.bucket, Delete: &all}))
	must.Have(v.DeleteBucket(ctx, &s3.DeleteBucketInput{Bucket: v.bucket}))
	source.expectData("source", []byte("copied"))
}
