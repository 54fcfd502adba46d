package s3

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

func TestPutAndGet(t *testing.T) {
	g := newGateway(t)
	for _, size := range []int{0, 1, asyncBlockBytes, asyncBlockBytes + 1, 3<<20 + 7} {
		data, name := rigtest.Data(size), fmt.Sprint("size/", size)
		put := g.put(name, data)
		got := g.expectData(name, data)
		if *put.ETag != md5ETag(data) || *got.ETag != *put.ETag || got.ChecksumCRC32 == nil {
			t.Errorf("%s has the ETags %s and %s, want %s, and the checksum %v", name, *put.ETag, *got.ETag, md5ETag(data), got.ChecksumCRC32)
		}
	}
	for _, name := range []string{"a b+c%20&=?#", "folder/", "a//b/./c/../d", "ü/世界\n", "/rooted", strings.Repeat("é", 512)} {
		g.put(name, []byte(name))
		g.expectData(name, []byte(name))
		if _, err := g.native().Stat(t.Context(), name); err != nil {
			t.Errorf("under the very name: %v", err)
		}
	}
	wantCode(t, "a missing object", errOf(g.GetObject(t.Context(), &s3.GetObjectInput{Bucket: g.bucket, Key: new("none")})), "NoSuchKey")
}

// native returns the bucket as the command line has it.
func (g gateway) native() *client.Bucket {
	c := must.Have(g.cluster.Client(g.t.Context(), party()))
	g.t.Cleanup(func() { must.Succeed(g.t, c.Close()) })
	return c.Bucket(*g.bucket)
}

func TestRanges(t *testing.T) {
	g := newGateway(t)
	etag := *g.put("digits", []byte("0123456789")).ETag
	for _, c := range []struct {
		byteRange, ifRange string
		status             int
		contentRange, body string
	}{
		{"bytes=2-4", "", 206, "bytes 2-4/10", "234"},
		{"bytes=7-", "", 206, "bytes 7-9/10", "789"},
		{"bytes=-2", "", 206, "bytes 8-9/10", "89"},
		{"bytes=8-99", etag, 206, "bytes 8-9/10", "89"},
		{"bytes=8-99", `"another"`, 200, "", "0123456789"},
		{"bytes=10-", "", 416, "", ""},
	} {
		a := g.do("GET", "/digits", "", "Range", c.byteRange, "If-Range", c.ifRange, "X-Amz-Checksum-Mode", "ENABLED")
		if a.status != c.status || a.header.Get("Content-Range") != c.contentRange || a.status < 300 && a.body != c.body {
			t.Errorf("%+v: %+v", c, a)
		}
		if (a.header.Get("X-Amz-Checksum-Crc32") != "") != (a.status == 200) {
			t.Errorf("%s: the checksum goes with the whole object alone: %v", c.byteRange, a.header)
		}
	}
}

func TestHeadersComeBack(t *testing.T) {
	g := newGateway(t)
	want := map[string]string{
		"Cache-Control": "no-cache", "Content-Disposition": "inline", "Content-Encoding": "gzip", "Content-Language": "de",
		"Content-Type": "multipart/form-data; boundary=b", "Expires": "Wed, 21 Oct 2037 07:28:00 GMT", "X-Amz-Meta-Etag": "mine",
	}
	var headers []string
	for name, value := range want {
		headers = append(headers, name, value)
	}
	g.do("PUT", "/original", "data", headers...)
	g.do("PUT", "/copy", "", "X-Amz-Copy-Source", *g.bucket+"/original")
	for _, a := range []answer{g.do("GET", "/original", ""), g.do("HEAD", "/original", ""), g.do("GET", "/copy", "")} {
		for name, value := range want {
			if a.header.Get(name) != value || a.header.Get("ETag") != md5ETag([]byte("data")) {
				t.Errorf("want %s: %s in %+v", name, value, a)
			}
		}
	}
	if a := g.do("GET", "/copy?response-content-language="+url.QueryEscape("en\r\nX-Other: 1"), ""); a.header.Get("X-Other") != "" {
		t.Errorf("a parameter became a header: %v", a.header)
	}
	if got := withoutFraming("aws-chunked, gzip"); got != "gzip" {
		t.Errorf("the encoding is kept as %q", got)
	}
}

func TestObjectsAreTheSameForTheCommandLine(t *testing.T) {
	g := newGateway(t)
	native, user := g.native(), map[string]string{"colour": "red"}
	must.Have(g.PutObject(t.Context(), &s3.PutObjectInput{Bucket: g.bucket, Key: new("from s3"), Body: strings.NewReader("one"), Metadata: user}))
	var data bytes.Buffer
	if o := must.Have(native.Get(t.Context(), "from s3", &data, client.GetOptions{})); data.String() != "one" || !maps.Equal(o.Metadata, user) {
		t.Errorf("the client gets %q with %v", &data, o.Metadata)
	}

	stored := must.Have(native.Store(t.Context(), "native", strings.NewReader("two"), client.StoreOptions{
		Metadata: map[string]string{"colour": "red", "not a header": "x", "lines": "a\r\nX-Other: 1"},
	}))
	a := g.do("GET", "/native", "")
	for name, want := range map[string]string{
		"ETag": `"` + string(stored.Version) + `-0"`, "X-Amz-Meta-Colour": "red", "X-Amz-Missing-Meta": "1",
		"X-Amz-Meta-Lines": "=?UTF-8?b?YQ0KWC1PdGhlcjogMQ==?=", "X-Other": "",
	} {
		if a.header.Get(name) != want || a.body != "two" {
			t.Errorf("want %s: %s in %+v", name, want, a)
		}
	}
	if a := g.do("PUT", "/native", "three", "If-Match", a.header.Get("ETag")); a.status != 200 {
		t.Errorf("a write on that ETag: %+v", a)
	}
}

func (g gateway) stat(name string) (format.Key, records.Snapshot) {
	key := format.Key{Bucket: g.peers.Map().BucketNamed(cluster.BucketName(*g.bucket)).ID, Name: format.Name(name)}
	return key, must.Have(objects.Stat(g.t.Context(), g.peers, key))
}

func (g gateway) record(name string) *format.Version {
	_, s := g.stat(name)
	return s.Record.Current
}

func TestBucketsWithoutHashes(t *testing.T) {
	off := newGateway(t)
	// The gateway does not hear of the change until it writes.
	must.Succeed(t, admin.SetHashes(t.Context(), off.another().peers, cluster.BucketName(*off.bucket), false))
	for _, g := range []gateway{off, off.another().withBucket(plan.Goal{Scheme: plan.Share})} {
		put := g.put("pin", []byte("1234"))
		g.do("PUT", "/md5", "1234", "Content-MD5", "gdyb21LQTcIANtvYMT7QVQ==")
		g.do("PUT", "/copy", "", "X-Amz-Copy-Source", *g.bucket+"/pin")
		for _, name := range []string{"pin", "md5", "copy"} {
			v := g.record(name)
			if got := g.expectData(name, []byte("1234")); len(descriptiveMetadata(v)) != len(v.Metadata) || *got.ETag != `"`+v.ID.String()+`-0"` {
				t.Errorf("%s has the ETag %s and the metadata %v", name, *got.ETag, v.Metadata)
			}
		}
		if *put.ETag != *must.Have(g.head("pin")).ETag {
			t.Errorf("the put gave the ETag %s", *put.ETag)
		}
		if a := g.do("PUT", "/pin", "4321", "X-Amz-Checksum-Crc32", *put.ChecksumCRC32); a.code() != "BadDigest" {
			t.Errorf("a wrong checksum: %+v", a)
		}
	}
}

func TestEveryChecksum(t *testing.T) {
	g := newGateway(t)
	// Of "123456789", from hashlib, zlib and the algorithms' published check values.
	for algorithm, value := range map[string]string{
		"crc32": "y/Q5Jg==", "crc32c": "4waSgw==", "crc64nvme": "rosUhgp5mIg=", "md5": "JfnnlDI7RTiF9RgfG2JNCw==",
		"sha1": "98O8HYCOBHMq32eZZczDTKeuNEE=", "sha256": "FeKw08M4keuw8e9gnsQZQgwg4yDOlMZfvIwzEkSOsiU=",
		"sha512":   "2eZ2LdHI6vbWGzxhkvxAjU1tXxF20MKRabwk5xw/J0rSf81YEbMT1oH35V7ALXPUmclUVba1u1A6z1dPuo/+hQ==",
		"xxhash64": "jLhB20DmroM=", "xxhash3": "ctyxi2ehff8=", "xxhash128": "MxGUd+3l3NXpcWQnaB1YYA==",
	} {
		name := "X-Amz-Checksum-" + algorithm
		right, wrong := g.do("PUT", "/sum", "123456789", name, value), g.do("PUT", "/sum", "123456780", name, value)
		got := g.do("GET", "/sum", "", "X-Amz-Checksum-Mode", "ENABLED")
		if right.header.Get(name) != value || wrong.code() != "BadDigest" || got.header.Get(name) != value || got.body != "123456789" {
			t.Errorf("%s: %+v, then %+v, then %+v", algorithm, right, wrong, got)
		}
	}
	if a := g.do("PUT", "/sum", "123456789"); a.header.Get("X-Amz-Checksum-Crc64nvme") != "rosUhgp5mIg=" {
		t.Errorf("by default: %+v", a)
	}
}

func TestEveryMessageHasAFieldForEveryAlgorithm(t *testing.T) {
	for algorithm := range algorithms {
		want, part := checksum{Algorithm: algorithm, Value: "x"}, new(types.CompletedPart)
		if attach(part, want); !reflect.DeepEqual(attached(part), []checksum{want}) {
			t.Errorf("%s comes back as %v", algorithm, attached(part))
		}
	}
}

func TestConditions(t *testing.T) {
	g := newGateway(t)
	etag := *g.put("x", []byte("old")).ETag
	at := *must.Have(g.head("x")).LastModified
	then, earlier := at.Format(http.TimeFormat), at.Add(-time.Second).Format(http.TimeFormat)
	source := *g.bucket + "/x"
	for _, c := range []struct {
		method, path string
		status       int
		headers      []string
	}{
		{"GET", "/x", 200, []string{"If-Match", `"other", ` + etag}},
		{"GET", "/x", 412, []string{"If-Match", `"other"`}},
		{"GET", "/x", 304, []string{"If-None-Match", "W/" + etag}},
		{"HEAD", "/x", 304, []string{"If-Modified-Since", then}},
		{"GET", "/x", 200, []string{"If-Modified-Since", earlier}},
		{"GET", "/x", 200, []string{"If-Unmodified-Since", then}},
		{"HEAD", "/x", 412, []string{"If-Unmodified-Since", earlier}},
		{"GET", "/x", 200, []string{"If-Unmodified-Since", earlier, "If-Match", etag}},
		{"PUT", "/x", 412, []string{"If-None-Match", "*"}},
		{"PUT", "/x", 501, []string{"If-None-Match", etag}},
		{"PUT", "/x", 412, []string{"If-Match", `"other"`}},
		{"PUT", "/x", 412, []string{"If-Match", `""`}},
		{"PUT", "/x", 501, []string{"If-Unmodified-Since", earlier}},
		{"PUT", "/y", 404, []string{"If-Match", etag}},
		{"PUT", "/y", 412, []string{"X-Amz-Copy-Source", source, "X-Amz-Copy-Source-If-None-Match", etag}},
		{"PUT", "/y", 200, []string{"X-Amz-Copy-Source", source, "X-Amz-Copy-Source-If-Match", etag, "If-None-Match", "*"}},
		{"PUT", "/y", 412, []string{"X-Amz-Copy-Source", source, "If-None-Match", "*"}},
		{"DELETE", "/x", 412, []string{"If-Match", `"other"`}},
		{"DELETE", "/x", 412, []string{"X-Amz-If-Match-Size", "three"}},
		{"DELETE", "/x", 412, []string{"X-Amz-If-Match-Last-Modified-Time", "never"}},
		{"DELETE", "/y", 204, []string{"If-Match", etag, "X-Amz-If-Match-Size", "3"}},
		{"DELETE", "/y", 404, []string{"If-Match", etag}},
		{"DELETE", "/y", 204, nil},
	} {
		if a := g.do(c.method, c.path, "", c.headers...); a.status != c.status || a.status == 304 && a.header.Get("ETag") != etag {
			t.Errorf("%+v: %+v", c, a)
		}
	}
	g.expectData("x", []byte("old"))
}

func TestRacingWritesHaveOneWinner(t *testing.T) {
	g := newGateway(t)
	gateways := []gateway{g, g.another()}
	var ifMatch, ifNoneMatch *string = nil, new("*")
	for round := range 2 {
		data := func(i int) []byte { return fmt.Appendf(nil, "round %d, writer %d", round, i) }
		errs := make([]error, 20)
		var writers sync.WaitGroup
		for i := range errs {
			writers.Go(func() {
				_, errs[i] = gateways[i%2].PutObject(t.Context(), &s3.PutObjectInput{
					Bucket: g.bucket, Key: new("lock"), Body: bytes.NewReader(data(i)), IfMatch: ifMatch, IfNoneMatch: ifNoneMatch,
				})
			})
		}
		writers.Wait()
		var winners []int
		for i, err := range errs {
			if err == nil {
				winners = append(winners, i)
			} else {
				wantCode(t, "a loser", err, "PreconditionFailed")
			}
		}
		if len(winners) != 1 {
			t.Fatalf("round %d has the winners %v", round, winners)
		}
		ifMatch, ifNoneMatch = g.expectData("lock", data(winners[0])).ETag, nil
	}
}

func TestCopy(t *testing.T) {
	g := newGateway(t)
	other, data := g.withBucket(plan.Goal{Scheme: plan.Replicate}), rigtest.Data(600_000)
	g.put("a b", data)
	in := s3.CopyObjectInput{Bucket: other.bucket, Key: new("copy"), CopySource: new(*g.bucket + "/a%20b"), ChecksumAlgorithm: "SHA256"}
	copied := must.Have(g.CopyObject(t.Context(), &in)).CopyObjectResult
	if got := other.expectData("copy", data); *copied.ETag != md5ETag(data) || aws.ToString(got.ChecksumSHA256) != *copied.ChecksumSHA256 {
		t.Errorf("the copy is %+v", got)
	}

	in = s3.CopyObjectInput{Bucket: g.bucket, Key: new("a b"), CopySource: in.CopySource, Metadata: map[string]string{"new": "1"}}
	wantCode(t, "a copy onto itself", errOf(g.CopyObject(t.Context(), &in)), "InvalidRequest")
	in.MetadataDirective = types.MetadataDirectiveReplace
	must.Have(g.CopyObject(t.Context(), &in))
	if got := g.expectData("a b", data); !maps.Equal(got.Metadata, in.Metadata) {
		t.Errorf("the metadata is %v", got.Metadata)
	}
	g.put("a b?versionId=null", []byte("its own"))
	g.do("PUT", "/odd", "", "X-Amz-Copy-Source", *g.bucket+"/a%20b%3FversionId%3Dnull")
	if a := g.do("PUT", "/odd", "", "X-Amz-Copy-Source", *in.CopySource, "X-Amz-Copy-Source-Range", "bytes=0-1"); a.code() != "NotImplemented" {
		t.Errorf("a copy of a range: %+v", a)
	}
	g.expectData("odd", []byte("its own"))
	for source, code := range map[string]string{*g.bucket + "/none": "NoSuchKey", "no-bucket/x": "NoSuchBucket", *in.CopySource + "?versionId=1": "InvalidArgument"} {
		wantCode(t, source, errOf(g.CopyObject(t.Context(), &s3.CopyObjectInput{Bucket: g.bucket, Key: new("x"), CopySource: &source})), code)
	}
}

func TestDeleteObjects(t *testing.T) {
	g := newGateway(t)
	for _, quiet := range []bool{false, true} {
		g.put("goes", nil)
		g.put("stays", nil)
		out := must.Have(g.DeleteObjects(t.Context(), &s3.DeleteObjectsInput{Bucket: g.bucket, Delete: &types.Delete{
			Quiet: &quiet, Objects: []types.ObjectIdentifier{{Key: new("goes")}, {Key: new("stays"), ETag: new("other")}, {Key: new("never was")}},
		}}))
		if len(out.Errors) != 1 || *out.Errors[0].Key != "stays" || *out.Errors[0].Code != "PreconditionFailed" || len(out.Deleted) != map[bool]int{false: 2}[quiet] {
			t.Errorf("quiet %t: deleted %d, with the errors %+v", quiet, len(out.Deleted), out.Errors)
		}
		g.expectData("stays", nil)
		wantCode(t, "what was deleted", errOf(g.head("goes")), "NotFound")
	}
}

func TestPresignedURLs(t *testing.T) {
	g := newGateway(t)
	presign := s3.NewPresignClient(g.Client)
	put := must.Have(presign.PresignPutObject(t.Context(), &s3.PutObjectInput{Bucket: g.bucket, Key: new("x"), ChecksumCRC32: new("y/Q5Jg==")}))
	send := func(method, url, body string) answer {
		r := must.Have(http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body)))
		if method == "PUT" {
			r.Header = put.SignedHeader.Clone()
		}
		return do(t, r)
	}
	if right, wrong := send("PUT", put.URL, "123456789"), send("PUT", put.URL, "other data"); right.status != 200 || wrong.code() != "BadDigest" {
		t.Errorf("%+v, then %+v", right, wrong)
	}
	// The signature covers this hash, so the URL is good for one content alone.
	fixed := must.Have(http.NewRequestWithContext(t.Context(), "PUT", g.url+"/"+*g.bucket+"/x?X-Amz-Expires=900", nil))
	hash := fmt.Sprintf("%x", sha256.Sum256([]byte("123456789")))
	fixed.Header.Set("X-Amz-Content-Sha256", hash)
	put.URL, put.SignedHeader, _ = v4.NewSigner().PresignHTTP(t.Context(), keys, fixed, "UNSIGNED-PAYLOAD", "s3", Region, time.Now())
	if right, wrong := send("PUT", put.URL, "123456789"), send("PUT", put.URL, "other data"); right.status != 200 || wrong.code() != "XAmzContentSHA256Mismatch" {
		t.Errorf("%+v, then %+v", right, wrong)
	}
	get := must.Have(presign.PresignGetObject(t.Context(), &s3.GetObjectInput{Bucket: g.bucket, Key: new("x")})).URL
	if a := send("GET", get, ""); a.body != "123456789" {
		t.Errorf("%+v", a)
	}
	if a := send("GET", strings.Replace(get, "/x?", "/y?", 1), ""); a.code() != "SignatureDoesNotMatch" {
		t.Errorf("another name: %+v", a)
	}
}

func TestPartRange(t *testing.T) {
	sizes := encodeSizes([]format.Part{{Size: 8}, {Size: 8}, {Size: 5}, {Size: 8}, {}})
	if sizes != "8*2,5*1,8*1,0*1" {
		t.Errorf("the sizes are stored as %q", sizes)
	}
	v := &format.Version{Size: 29, Metadata: map[string]string{partsKey: sizes}}
	for i, want := range [][2]int64{{0, 8}, {8, 16}, {16, 21}, {21, 29}, {29, 29}} {
		if from, to, count := partRange(v, i+1); [2]int64{from, to} != want || count != 5 {
			t.Errorf("part %d is %d to %d of %d, want %v", i+1, from, to, count, want)
		}
	}
	for _, v.Metadata[partsKey] = range []string{"", "8*4", "-1*1", "8*0", "8", "8*2"} {
		if from, to, count := partRange(v, 1); from != 0 || to != 29 || count != 0 {
			t.Errorf("%q gives %d to %d of %d", v.Metadata[partsKey], from, to, count)
		}
	}
}
