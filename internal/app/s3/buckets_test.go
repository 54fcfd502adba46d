package s3

import (
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/pki"
	"github.com/strew/strew/internal/test/must"
)

func TestBuckets(t *testing.T) {
	g := newGateway(t)
	g.bucket = new(*g.bucket + ".new")
	other, create, remove := g.another(), &s3.CreateBucketInput{Bucket: g.bucket}, &s3.DeleteBucketInput{Bucket: g.bucket}
	must.Have(g.CreateBucket(t.Context(), create))
	wantCode(t, "a second create", errOf(other.CreateBucket(t.Context(), create)), "BucketAlreadyOwnedByYou")
	if m := g.peers.Map(); m.BucketNamed(cluster.BucketName(*g.bucket)).Plan != m.BucketNamed(cluster.DefaultBucket).Plan {
		t.Error("the bucket has not the default plan")
	}
	if location := must.Have(other.GetBucketLocation(t.Context(), &s3.GetBucketLocationInput{Bucket: g.bucket})).LocationConstraint; location != "" {
		t.Errorf("the location is %q", location)
	}

	var names []string
	for pages := s3.NewListBucketsPaginator(g, &s3.ListBucketsInput{MaxBuckets: new(int32(2))}); pages.HasMorePages(); {
		for _, b := range must.Have(pages.NextPage(t.Context())).Buckets {
			if names = append(names, *b.Name); *b.Name == *g.bucket && time.Since(*b.CreationDate).Abs() > time.Hour {
				t.Errorf("it was created at %v", b.CreationDate)
			}
		}
	}
	if !slices.IsSorted(names) || len(names) != len(g.peers.Map().Buckets) {
		t.Errorf("the buckets are %v", names)
	}

	other.put("x", nil)
	wantCode(t, "removing a bucket in use", errOf(g.DeleteBucket(t.Context(), remove)), "BucketNotEmpty")
	g.do("DELETE", "/x", "")
	g.begin("unfinished", "", "")
	must.Have(g.DeleteBucket(t.Context(), remove))
	for _, request := range [][2]string{{"HEAD", ""}, {"GET", ""}, {"DELETE", ""}, {"PUT", "/x"}, {"DELETE", "/x"}} {
		if a := other.do(request[0], request[1], ""); a.status != http.StatusNotFound || request[0] != "HEAD" && a.code() != "NoSuchBucket" {
			t.Errorf("%v on the removed bucket: %+v", request, a)
		}
	}
}

func TestTheCredentialBoundsTheGateway(t *testing.T) {
	writer := newGateway(t)
	writer.put("x", []byte("data"))
	credential := must.Have(shared.Issue(pki.Identity{Role: pki.Client, Name: "reader", Grants: []pki.Grant{{Bucket: cluster.BucketName(*writer.bucket), Rights: pki.Read}}}))
	g := servePeers(t, shared, must.Have(shared.PeersAs(t.Context(), party(), credential)), Options{})
	if a := g.do("GET", "", ""); a.code() != "AccessDenied" {
		t.Errorf("another bucket: %+v", a)
	}
	g.bucket = writer.bucket
	for _, request := range [][2]string{{"PUT", "/x"}, {"DELETE", "/x"}, {"POST", "/x?uploads"}, {"DELETE", ""}, {"PUT", "-2"}} {
		if a := g.do(request[0], request[1], ""); a.code() != "AccessDenied" {
			t.Errorf("%v: %+v", request, a)
		}
	}
	g.expectData("x", []byte("data"))
	if buckets := must.Have(g.ListBuckets(t.Context(), nil)).Buckets; len(buckets) != 1 || *buckets[0].Name != *g.bucket {
		t.Errorf("it lists %d buckets", len(buckets))
	}
}

func TestTooFewNodesIsNeverNotFound(t *testing.T) {
	c := must.Have(startCluster())
	t.Cleanup(func() { must.Succeed(t, c.Close()) })
	var (
		mu       sync.Mutex
		observed []Request
	)
	g := serveCluster(t, c, Options{Observe: func(r Request) {
		mu.Lock()
		defer mu.Unlock()
		observed = append(observed, r)
	}})
	g.put("x", []byte("data"))
	id := *g.begin("x", "", "")
	unavailable := func(g gateway, method, path, body string, headers ...string) {
		t.Helper()
		if a := g.do(method, path, body, headers...); a.status != http.StatusServiceUnavailable {
			t.Errorf("%s %s: %+v", method, path, a)
		}
	}

	// Three holders go, and the record can still be read.
	m := g.peers.Map()
	replicas := m.Group(m.BucketNamed(cluster.DefaultBucket), cluster.PartitionOf("x")).Nodes
	holders := g.record("x").Holders
	slices.SortStableFunc(holders, func(a, b cluster.NodeName) int { return slices.Index(replicas, a) - slices.Index(replicas, b) })
	for i, node := range holders[:3] {
		if i == 2 {
			g.expectData("x", []byte("data"))
		}
		must.Succeed(t, c.Kill(t.Context(), node))
	}
	must.Have(g.head("x"))
	unavailable(g, "GET", "/x", "")

	for _, node := range c.Nodes() {
		if !slices.Contains(holders[:3], node) {
			must.Succeed(t, c.Kill(t.Context(), node))
		}
	}
	for _, request := range [][2]string{
		{"GET", "/x"}, {"HEAD", "/missing"}, {"PUT", "/x"}, {"DELETE", "/x"}, {"GET", ""}, {"GET", "?uploads"}, {"HEAD", "-unheard-of"}, {"PUT", "-new"}, {"DELETE", ""},
		{"POST", "/x?uploads"}, {"PUT", "/x?partNumber=1&uploadId=" + id}, {"GET", "/x?uploadId=" + id}, {"DELETE", "/x?uploadId=" + id},
	} {
		unavailable(g, request[0], request[1], "")
	}
	unavailable(g, "POST", "?delete", "<Delete><Object><Key>x</Key></Object></Delete>", "X-Amz-Checksum-Crc32", "bjEIeA==")

	mu.Lock()
	defer mu.Unlock()
	if first, last := observed[0], observed[len(observed)-1]; len(observed) != 19 || first.Action != "s3_PutObject" || first.Status != 200 || last.Status != 503 {
		t.Errorf("observed %+v", observed)
	}
}
