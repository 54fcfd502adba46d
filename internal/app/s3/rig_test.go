package s3

import (
	"bytes"
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go"

	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/admin"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/plan"
)

const accessKey, secretKey = "test-access", "test-secret"

var keys = aws.Credentials{AccessKeyID: accessKey, SecretAccessKey: secretKey}

// The gateway has real sockets, so its cluster runs in real time, with waits
// that a loaded machine does not exceed.
func startCluster() (*memory.Cluster, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	defer cancel()
	return memory.Start(ctx, memory.Options{
		Spec:    rig.Spec{Nodes: 7, Upkeep: rig.Upkeep{Sweep: time.Hour}},
		Timing:  peers.Timing{HedgeDelay: 50 * time.Millisecond, StragglerWait: 2 * time.Second, IdleTimeout: time.Minute},
		Latency: time.Microsecond,
	})
}

// shared is the cluster of the tests that break nothing.
var shared *memory.Cluster

var startShared = sync.OnceValue(func() (err error) {
	shared, err = startCluster()
	return err
})

// gatewayCommand, as its first argument, makes the test binary strew-s3.
const gatewayCommand = "strew-s3"

func TestMain(m *testing.M) {
	localcluster.RunNodeIfAsked()
	if len(os.Args) > 1 && os.Args[1] == gatewayCommand {
		os.Exit(run(context.Background(), os.Args[2:], os.Stdout, os.Stderr))
	}
	code := m.Run()
	if shared != nil {
		_ = shared.Close()
	}
	os.Exit(code)
}

func errOf[T any](_ T, err error) error { return err }

var serial atomic.Int32

func party() rig.Party { return rig.Party(fmt.Sprint("client", serial.Add(1))) }

// A gateway is a running one, and the SDK's client of it.
type gateway struct {
	*s3.Client
	t       *testing.T
	cluster *memory.Cluster
	peers   *peers.Peers
	url     string
	bucket  *string
	stop    func()
}

// newGateway serves a new bucket of the shared cluster.
func newGateway(t *testing.T) gateway {
	t.Helper()
	must.Succeed(t, startShared())
	return serveCluster(t, shared, Options{}).withBucket(plan.Goal{})
}

func serveCluster(t *testing.T, c *memory.Cluster, o Options) gateway {
	return servePeers(t, c, must.Have(c.Peers(t.Context(), party())), o)
}

func servePeers(t *testing.T, c *memory.Cluster, p *peers.Peers, o Options) gateway {
	listener := must.Have(net.Listen("tcp", "127.0.0.1:0"))
	o.AccessKey, o.SecretKey, o.Log = accessKey, secretKey, slog.New(slog.NewTextHandler(t.Output(), nil))
	ctx, cancel := context.WithCancel(context.WithoutCancel(t.Context()))
	served := make(chan error, 1)
	go func() { served <- Serve(ctx, listener, p, o) }()

	transport := new(http.Transport)
	g := gateway{t: t, cluster: c, peers: p, url: "http://" + listener.Addr().String(), bucket: new(string(cluster.DefaultBucket))}
	g.Client = sdkClient(g.url, transport)
	g.stop = sync.OnceFunc(func() {
		transport.CloseIdleConnections()
		cancel()
		if err := <-served; err != nil {
			t.Errorf("serving: %v", err)
		}
		p.Close()
	})
	t.Cleanup(g.stop)
	return g
}

// sdkClient reads no file or variable, and asks nothing of any other host. It
// does not retry, so that no failure is hidden.
func sdkClient(url string, transport http.RoundTripper) *s3.Client {
	return s3.New(s3.Options{
		BaseEndpoint: &url, Region: Region, Retryer: aws.NopRetryer{}, HTTPClient: &http.Client{Transport: transport},
		UsePathStyle:               true, // or it looks up a bucket with a dot in its name as a host
		Credentials:                credentials.StaticCredentialsProvider{Value: keys},
		RequestChecksumCalculation: aws.RequestChecksumCalculationWhenSupported,
		ResponseChecksumValidation: aws.ResponseChecksumValidationWhenSupported,
	})
}

func (g gateway) withBucket(goal plan.Goal) gateway {
	g.bucket = new(fmt.Sprint("bucket-", serial.Add(1)))
	must.Have(admin.CreateBucket(g.t.Context(), g.peers, cluster.BucketName(*g.bucket), goal))
	return g
}

// another starts a second gateway to the same bucket.
func (g gateway) another() gateway {
	other := serveCluster(g.t, g.cluster, Options{})
	other.bucket = g.bucket
	return other
}

func (g gateway) put(name string, data []byte) *s3.PutObjectOutput {
	g.t.Helper()
	out, err := g.PutObject(g.t.Context(), &s3.PutObjectInput{Bucket: g.bucket, Key: &name, Body: bytes.NewReader(data)})
	must.Succeed(g.t, err)
	return out
}

func (g gateway) head(name string) (*s3.HeadObjectOutput, error) {
	return g.HeadObject(g.t.Context(), &s3.HeadObjectInput{Bucket: g.bucket, Key: &name, ChecksumMode: "ENABLED"})
}

// expect fails the test unless a get returns this data.
func (g gateway) expect(in s3.GetObjectInput, want []byte) *s3.GetObjectOutput {
	g.t.Helper()
	in.Bucket = g.bucket
	out, err := g.GetObject(g.t.Context(), &in)
	must.Succeed(g.t, err)
	got, err := io.ReadAll(out.Body)
	must.Succeed(g.t, errors.Join(err, out.Body.Close()))
	if !bytes.Equal(got, want) {
		g.t.Fatalf("get %q: %d bytes, %.20q, want %d, %.20q", *in.Key, len(got), got, len(want), want)
	}
	return out
}

func (g gateway) expectData(name string, want []byte) *s3.GetObjectOutput {
	g.t.Helper()
	return g.expect(s3.GetObjectInput{Key: &name}, want)
}

func codeOf(err error) string {
	if refusal, ok := errors.AsType[smithy.APIError](err); ok {
		return refusal.ErrorCode()
	}
	return fmt.Sprint(err)
}

func wantCode(t *testing.T, what string, err error, code string) {
	t.Helper()
	if codeOf(err) != code {
		t.Errorf("%s: %v, want %s", what, err, code)
	}
}

func md5ETag(data []byte) string { return fmt.Sprintf(`"%x"`, md5.Sum(data)) }

// request returns a signed request for a path within the bucket. Headers are
// names and values in turn.
func (g gateway) request(method, path, body string, headers ...string) *http.Request {
	r := must.Have(http.NewRequestWithContext(g.t.Context(), method, g.url+"/"+*g.bucket+path, strings.NewReader(body)))
	r.Header.Set("X-Amz-Content-Sha256", "UNSIGNED-PAYLOAD")
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	must.Succeed(g.t, v4.NewSigner().SignHTTP(g.t.Context(), keys, r, r.Header.Get("X-Amz-Content-Sha256"), "s3", Region, time.Now(),
		func(o *v4.SignerOptions) { o.DisableURIPathEscaping = true }))
	return r
}

// An answer is a response that has been read.
type answer struct {
	status int
	header http.Header
	body   string
}

func (a answer) code() string {
	_, rest, _ := strings.Cut(a.body, "<Code>")
	code, _, _ := strings.Cut(rest, "</Code>")
	return code
}

func do(t *testing.T, r *http.Request) answer {
	t.Helper()
	response, err := (&http.Transport{DisableKeepAlives: true, DisableCompression: true}).RoundTrip(r)
	must.Succeed(t, err)
	body, err := io.ReadAll(response.Body)
	must.Succeed(t, errors.Join(err, response.Body.Close()))
	return answer{response.StatusCode, response.Header, string(body)}
}

func (g gateway) do(method, path, body string, headers ...string) answer {
	g.t.Helper()
	return do(g.t, g.request(method, path, body, headers...))
}
