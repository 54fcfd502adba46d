package s3

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

// byHost returns a client that puts the bucket before the host's name. It looks
// no name up: every connection goes to the gateway.
func (g gateway) byHost(host string) gateway {
	transport := &http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, strings.TrimPrefix(g.url, "http://"))
	}}
	g.Client = s3.New(sdkClient("http://"+host+":9000", transport).Options(), func(o *s3.Options) { o.UsePathStyle = false })
	return g
}

// toHost returns a request for the whole path, signed with this Host header.
func (g gateway) toHost(method, host, path, body string) *http.Request {
	r := must.Have(http.NewRequestWithContext(g.t.Context(), method, g.url+path, strings.NewReader(body)))
	r.Host = host
	r.Header.Set("X-Amz-Content-Sha256", "UNSIGNED-PAYLOAD")
	must.Succeed(g.t, v4.NewSigner().SignHTTP(g.t.Context(), keys, r, "UNSIGNED-PAYLOAD", "s3", Region, time.Now(),
		func(o *v4.SignerOptions) { o.DisableURIPathEscaping = true }))
	return r
}

func (g gateway) withBucketNamed(name string) gateway {
	g.bucket = &name
	must.Have(admin.CreateBucket(g.t.Context(), g.peers, cluster.BucketName(name), plan.Goal{}))
	return g
}

func wantDomainNamed(t *testing.T, what string, err error) {
	t.Helper()
	if codeOf(err) != "InvalidRequest" || !strings.Contains(err.Error(), "--domain") {
		t.Errorf("%s: %v, want a refusal that names --domain", what, err)
	}
}

func TestABucketInAnUnknownHostIsRefused(t *testing.T) {
	photos := newGateway(t)
	photos.put("a.jpg", []byte("original"))
	empty := photos.withBucket(plan.Goal{})
	if a := do(t, photos.toHost("GET", "gateway.test", "/"+*photos.bucket+"/a.jpg", "")); a.body != "original" {
		t.Errorf("a host that begins with no bucket: %+v", a)
	}
	// The gateway has not heard of this bucket.
	backups := photos
	backups.bucket = photos.another().withBucket(plan.Goal{}).bucket

	v, ctx := backups.byHost("gateway.test"), t.Context()
	put := func(name string, data []byte) error {
		return errOf(v.PutObject(ctx, &s3.PutObjectInput{Bucket: v.bucket, Key: &name, Body: bytes.NewReader(data)}))
	}
	wantDomainNamed(t, "a put", put(*photos.bucket+"/a.jpg", []byte("clobbered")))
	wantDomainNamed(t, "a put whose name could be a bucket's", put("notes.txt", nil))
	wantDomainNamed(t, "a large put whose name could not", put("A", rigtest.Data(9<<20)))
	wantDomainNamed(t, "a delete", errOf(v.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: v.bucket, Key: empty.bucket})))
	wantDomainNamed(t, "a listing", errOf(v.ListObjectsV2(ctx, &s3.ListObjectsV2Input{Bucket: v.bucket})))
	photos.expectData("a.jpg", []byte("original"))
	must.Have(photos.HeadBucket(ctx, &s3.HeadBucketInput{Bucket: empty.bucket}))

	dotted := photos.withBucketNamed(fmt.Sprint("www.site-", serial.Add(1)))
	for host, refused := range map[string]bool{
		*dotted.bucket + ".gateway.test":                      true,
		strings.ToUpper(*backups.bucket) + ".Gateway.Test.:1": true,
		*backups.bucket + ".gateway.localhost":                true,
		*backups.bucket + ".127.0.0.1:9000":                   true,
		*backups.bucket + ":9000":                             false,
		*backups.bucket + ".":                                 false,
		*backups.bucket + "x.gateway.test":                    false,
		"gateway." + *backups.bucket + ".test":                false,
		"gateway.localhost":                                   false,
		"[::1]:9000":                                          false,
	} {
		a := do(t, photos.toHost("GET", host, "/"+*photos.bucket+"/a.jpg", ""))
		if refused && !strings.Contains(a.body, "--domain") || !refused && a.body != "original" {
			t.Errorf("%s: %d %s", host, a.status, a.body)
		}
	}
}

func TestABucketBeforeLocalhostNeedsNoFlag(t *testing.T) {
	g := newGateway(t)
	other := g.withBucket(plan.Goal{})
	other.put("doc", []byte("original"))
	v := g.byHost("localhost")
	v.put(*other.bucket+"/doc", []byte("mine"))
	other.expectData("doc", []byte("original"))
	g.expectData(*other.bucket+"/doc", []byte("mine"))

	const odd = "100%25 a+b?é"
	v.put(odd, []byte("odd"))
	presigned := must.Have(s3.NewPresignClient(v.Client).PresignGetObject(t.Context(), &s3.GetObjectInput{Bucket: v.bucket, Key: new(odd)}))
	r := must.Have(http.NewRequestWithContext(t.Context(), "GET", presigned.URL, nil))
	r.URL.Host = strings.TrimPrefix(g.url, "http://")
	if a := do(t, r); a.body != "odd" {
		t.Errorf("a presigned URL: %+v", a)
	}
	r.Host = *other.bucket + ".localhost:9000"
	if a := do(t, r); a.code() != "SignatureDoesNotMatch" {
		t.Errorf("the same URL with another bucket: %+v", a)
	}
}

func TestAHostNamesABucketThatTheCredentialMayNotSee(t *testing.T) {
	mine := newGateway(t)
	hidden := mine.withBucket(plan.Goal{})
	credential := must.Have(shared.Issue(pki.Identity{Role: pki.Client, Name: "narrow", Grants: []pki.Grant{
		{Bucket: cluster.BucketName(*mine.bucket), Rights: pki.Read | pki.Write},
	}}))
	g := servePeers(t, shared, must.Have(shared.PeersAs(t.Context(), party(), credential)), Options{})
	for host, code := range map[string]string{".localhost": "AccessDenied", ".gateway.test": "InvalidRequest"} {
		if a := do(t, g.toHost("PUT", *hidden.bucket+host, "/"+*mine.bucket+"/x", "misplaced")); a.code() != code {
			t.Errorf("%s: %+v, want %s", host, a, code)
		}
	}
	wantCode(t, "the other bucket", errOf(mine.head("x")), "NotFound")
}

func TestAHostTellsStrangersNothing(t *testing.T) {
	g := newGateway(t)
	for name, spoil := range map[string]func(*http.Request){
		"unsigned":       func(r *http.Request) { r.Header.Del("Authorization") },
		"wrongly signed": func(r *http.Request) { r.URL.Path += "x" },
	} {
		for _, domain := range []string{".localhost", ".gateway.test"} {
			var codes []string
			for _, bucket := range []string{*g.bucket, "no-such-bucket"} {
				r := g.toHost("GET", bucket+domain, "/A", "")
				spoil(r)
				codes = append(codes, do(t, r).code())
			}
			if codes[0] == "" || codes[0] != codes[1] {
				t.Errorf("%s, to %s: the answers are %q", name, domain, codes)
			}
		}
	}
}

func TestAStalledNodeDoesNotHoldUpTheSearchForBuckets(t *testing.T) {
	rigtest.Run(t, rigtest.Nodes(3), func(t *testing.T, c *rigtest.Cluster) {
		a := addressing{backend: &backend{lifetime: t.Context(), peers: c.Peers()}}
		must.Have(admin.CreateBucket(t.Context(), c.Peers(), "fresh", plan.Goal{}))
		c.Pause(a.peers.Map().Names()[0])
		began := time.Now()
		a.learnOfNewBuckets()
		if took := time.Since(began); a.peers.Map().BucketNamed("fresh") == nil || took >= a.peers.Timing.StragglerWait {
			t.Errorf("after %v of virtual time the buckets are %v", took, a.peers.Map().Buckets)
		}
	})
}
