package s3

import (
	"bufio"
	"bytes"
	"context"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
)

func TestWrongUsage(t *testing.T) {
	missing := filepath.Join(t.TempDir(), "missing")
	for _, c := range []struct{ access, secret, args, want string }{
		{"", "", "", "has no keys"},
		{accessKey, "", "", "has no keys"},
		{"a/b", secretKey, "", "STREW_S3_ACCESS_KEY cannot"},
		{accessKey, secretKey, "--listen=9000", "host:port"},
		{accessKey, secretKey, "--max-requests=0", "1 or more"},
		{accessKey, secretKey, "--tls-cert=" + missing, "takes both"},
		{accessKey, secretKey, "--tls-cert=" + missing + " --tls-key=" + missing, "no such file"},
		{accessKey, secretKey, "--domain=https://s3.example.com", "a host name alone"},
		{accessKey, secretKey, "--domain=example.com,*.example.com", "a host name alone"},
		{accessKey, secretKey, "--port=1", "see strew-s3 --help"},
		{accessKey, secretKey, "serve", "see strew-s3 --help"},
	} {
		t.Setenv(accessKeyVariable, c.access)
		t.Setenv(secretKeyVariable, c.secret)
		var stderr bytes.Buffer
		if code := run(t.Context(), append(strings.Fields(c.args), "--config", missing), io.Discard, &stderr); code != 2 || !strings.Contains(stderr.String(), c.want) {
			t.Errorf("%+v: exit %d, %s", c, code, &stderr)
		}
	}
	var help bytes.Buffer
	if code := run(t.Context(), []string{"--help"}, &help, io.Discard); code != 0 || !strings.Contains(help.String(), `(default "127.0.0.1:9000")`) {
		t.Errorf("the default address is not loopback: exit %d, %s", code, &help)
	}
}

func TestTheCommandServesHTTPSAndTellsNoSecret(t *testing.T) {
	c := must.Have(localcluster.Launch(t.Context(), localcluster.Options{Nodes: 1}))
	t.Cleanup(func() { must.Succeed(t, c.Destroy()) })
	t.Setenv(accessKeyVariable, accessKey)
	t.Setenv(secretKeyVariable, secretKey)

	// httptest has a certificate for loopback, and a client that trusts it.
	donor := httptest.NewTLSServer(http.NotFoundHandler())
	defer donor.Close()
	certificate, file := donor.TLS.Certificates[0], filepath.Join(t.TempDir(), "both.pem")
	must.Succeed(t, os.WriteFile(file, append(
		pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.Certificate[0]}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must.Have(x509.MarshalPKCS8PrivateKey(certificate.PrivateKey))})...), 0o600))

	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	log, stderr := io.Pipe()
	exited := make(chan int, 1)
	go func() {
		exited <- run(ctx, []string{"--config", c.ConfigFile(), "--listen", "127.0.0.1:0", "--tls-cert", file, "--tls-key", file, "--monitor", "127.0.0.1:0"}, io.Discard, stderr)
		_ = stderr.Close()
	}()
	lines, logged := bufio.NewReader(log), make(chan string, 1)
	address := func(pattern string) string {
		line, _ := lines.ReadString('\n')
		found := regexp.MustCompile(pattern).FindString(line)
		if found == "" {
			t.Fatalf("it began with %q", line)
		}
		return found
	}
	metrics, url := address(`http://127\.0\.0\.1:\d+/metrics`), address(`https://127\.0\.0\.1:\d+`)
	go func() { logged <- string(must.Have(io.ReadAll(lines))) }()

	// Over TLS the SDK streams, with the checksum in a trailer.
	g, data := gateway{Client: sdkClient(url, donor.Client().Transport), t: t, bucket: new("default")}, rigtest.Data(300_000)
	g.put("x", data)
	if got := g.expectData("x", data); *got.ETag != md5ETag(data) || got.ChecksumCRC32 == nil {
		t.Errorf("the object is %+v", got)
	}

	const value = "the value itself"
	g.put("a private name", []byte(value))
	g.expectData("a private name", []byte(value))
	must.Succeed(t, c.Kill(t.Context(), "node1"))
	wantCode(t, "without a node", errOf(g.PutObject(t.Context(), &s3.PutObjectInput{Bucket: g.bucket, Key: new("x"), Body: strings.NewReader(value)})), "ServiceUnavailable")
	scraped := do(t, must.Have(http.NewRequestWithContext(t.Context(), "GET", metrics, nil))).body
	if interrupt(); <-exited != 0 {
		t.Error("an interrupt is not a failure")
	}
	told := <-logged + scraped
	if !strings.Contains(told, `strew_s3_requests_total{outcome="ok",route="PutObject"} 2`) || !strings.Contains(told, "must be tried again") {
		t.Errorf("the requests left no trace in %s", told)
	}
	for _, secret := range []string{secretKey, value, hex.EncodeToString([]byte(value)), strings.Trim(md5ETag([]byte(value)), `"`), "a private name"} {
		if strings.Contains(told, secret) {
			t.Errorf("the log or the metrics show %q", secret)
		}
	}
}
