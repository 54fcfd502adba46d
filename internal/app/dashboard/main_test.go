package dashboard_test

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/app/cli"
	"github.com/strew/strew/internal/lab/localcluster"
)

func TestMain(m *testing.M) {
	localcluster.RunNodeIfAsked()
	os.Exit(m.Run())
}

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

// launch starts a cluster of processes, and stores an object under each name.
func launch(t *testing.T, o localcluster.Options, names ...string) (*localcluster.Cluster, *client.Bucket) {
	t.Helper()
	c := must(localcluster.Launch(t.Context(), o))(t)
	t.Cleanup(func() {
		if err := c.Destroy(); err != nil {
			t.Error(err)
		}
	})
	connected := must(client.Open(t.Context(), c.ConfigFile()))(t)
	t.Cleanup(func() { _ = connected.Close() })
	bucket := connected.Bucket(client.DefaultBucket)
	for _, name := range names {
		must(bucket.Store(t.Context(), name, strings.NewReader(contentOf(name)), client.StoreOptions{Metadata: map[string]string{"<i>": hostile}}))(t)
	}
	return c, bucket
}

func contentOf(name string) string { return strings.Repeat(name, 100) }

// hostile is a name that would run a script if it were taken for HTML.
const hostile = `<img src=x onerror="document.body.id='run'">&amp;'/..#?`

// A site is a running strew ui.
type site struct {
	url, origin, token string
}

func serve(t *testing.T, config string) site {
	t.Helper()
	ctx, stop := context.WithCancel(context.WithoutCancel(t.Context()))
	printed, stdout := io.Pipe()
	var stderr bytes.Buffer
	exit := make(chan int)
	go func() {
		code := cli.Run(ctx, []string{"ui", "--config", config, "--listen", "127.0.0.1:0", "--json"}, nil, stdout, &stderr)
		_ = stdout.Close()
		exit <- code
	}()
	t.Cleanup(func() {
		stop()
		_, _ = io.Copy(io.Discard, printed)
		if code := <-exit; code != 0 {
			t.Errorf("strew ui exited %d: %s", code, &stderr)
		}
	})
	var document struct{ URL string }
	if err := json.NewDecoder(printed).Decode(&document); err != nil {
		t.Fatal(err)
	}
	go io.Copy(io.Discard, printed) //nolint:errcheck // only a newline is left
	s := site{url: document.URL}
	s.origin, s.token, _ = strings.Cut(s.url, "/#token=")
	return s
}

// ask sends a request with the token. Headers come as name and value in turn, and may replace it.
func (s site) ask(t *testing.T, method, path string, headers ...string) (int, string, http.Header) {
	t.Helper()
	request := must(http.NewRequestWithContext(t.Context(), method, s.origin+path, nil))(t)
	request.Close = true
	request.Header.Set("Authorization", "Bearer "+s.token)
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	request.Host = request.Header.Get("Host")
	answer, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer answer.Body.Close() //nolint:errcheck // it is only read
	return answer.StatusCode, string(must(io.ReadAll(answer.Body))(t)), answer.Header
}
