package dashboard_test

import (
	"bytes"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/app/cli"
	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/plan"
)

func TestListensOnlyOnLoopback(t *testing.T) {
	for addr, want := range map[string]string{
		":0": "only to loopback", "0.0.0.0:0": "only to loopback", "[::]:0": "only to loopback", "localhost.invalid:0": "only to loopback",
		"8400": "host:port", "127.0.0.1:65536": "host:port", "": "host:port",
	} {
		var stdout, stderr bytes.Buffer
		code := cli.Run(t.Context(), []string{"ui", "--listen", addr}, nil, &stdout, &stderr)
		if code != 2 || !strings.Contains(stderr.String(), want) {
			t.Errorf("--listen %q: exit %d, %q; want exit 2 and %q", addr, code, &stderr, want)
		}
	}
}

func TestServer(t *testing.T) {
	t.Parallel()
	names := []string{hostile, "line\nbreak"}
	for i := range 51 {
		names = append(names, fmt.Sprintf("page/%02d", i))
	}
	c, _ := launch(t, localcluster.Options{Nodes: 3}, names...)
	s := serve(t, c.ConfigFile())
	expect := func(t *testing.T, s site, method, path string, status int, texts ...string) string {
		t.Helper()
		got, body, _ := s.ask(t, method, path)
		if got != status {
			t.Fatalf("%s: status %d, want %d: %s", path, got, status, body)
		}
		for _, text := range texts {
			if !strings.Contains(body, text) {
				t.Errorf("%s lacks %q:\n%s", path, text, body)
			}
		}
		return body
	}

	t.Run("strangers are refused", func(t *testing.T) {
		for _, stranger := range []struct {
			header, value string
			status        int
		}{
			{"Authorization", "", 401},
			{"Authorization", "Bearer ", 401},
			{"Authorization", "Bearer " + s.token[1:], 401},
			{"Host", "rebound.invalid", 403},
			{"Host", "localhost.invalid:80", 403},
			{"Origin", "http://other.invalid", 403},
			{"Origin", "http://127.0.0.1:1", 403},
			{"Origin", "null", 403},
			{"Sec-Fetch-Site", "cross-site", 403},
			{"Sec-Fetch-Site", "same-site", 403},
		} {
			for _, request := range []string{"GET /view/", "GET /view/objects", "GET /view/object?bucket=default&name=page/00", "GET /view/planner", "POST /nodes/node1/kill"} {
				method, path, _ := strings.Cut(request, " ")
				if status, body, _ := s.ask(t, method, path, stranger.header, stranger.value); status != stranger.status {
					t.Errorf("%s with %s %q: status %d, want %d: %s", request, stranger.header, stranger.value, status, stranger.status, body)
				}
			}
		}
		expect(t, s, "GET", "/nodes/node1/kill", 405)
		if state := must(c.List())(t)[0].State; state != localcluster.Running {
			t.Errorf("node1 is %s", state)
		}
	})

	t.Run("a tunnel may change the port", func(t *testing.T) {
		if status, body, _ := s.ask(t, "GET", "/view/", "Host", "localhost:9", "Origin", "http://localhost:9"); status != 200 {
			t.Errorf("status %d: %s", status, body)
		}
	})

	t.Run("the shell has the policy and no data", func(t *testing.T) {
		status, body, header := s.ask(t, "GET", "/", "Authorization", "")
		policy := header.Get("Content-Security-Policy")
		if status != 200 || strings.Contains(body, s.token) || strings.Contains(body, "node1") {
			t.Errorf("status %d: %s", status, body)
		}
		if !strings.HasPrefix(policy, "default-src 'none';") || strings.Contains(policy, "unsafe") {
			t.Errorf("the policy is %q", policy)
		}
	})

	t.Run("objects", func(t *testing.T) {
		first := expect(t, s, "GET", "/view/objects?prefix=page/", 200, "page/00", "page/49", "after=page%2f49")
		second := expect(t, s, "GET", "/view/objects?prefix=page/&after=page/49", 200, "page/50")
		if strings.Contains(first, "page/50") || strings.Contains(second, ">page/49") || strings.Contains(second, "Next page") {
			t.Error("the pages overlap, or do not end")
		}
		expect(t, s, "GET", "/view/objects?prefix=line", 200, `line\nbreak`, "name=line%0abreak")
		expect(t, s, "GET", "/view/objects?bucket=none", 200, "No listing")
		expect(t, s, "GET", "/view/object?bucket=default&name=page/0", 404, "no such object")
		expect(t, s, "GET", "/view/object?bucket=default&name=", 400)
		expect(t, s, "GET", "/view/object?bucket=default&name=%ff", 400)
	})

	t.Run("every scheme has a page", func(t *testing.T) {
		connected := must(client.Open(t.Context(), c.ConfigFile()))(t)
		defer connected.Close() //nolint:errcheck // nothing is under way
		for scheme, want := range map[plan.Scheme]string{plan.Disperse: "any 2 rebuild it", plan.Share: "subshares of the value", plan.Replicate: "3 replicas"} {
			must(connected.CreateBucket(t.Context(), string(scheme), plan.Goal{Scheme: scheme}))(t)
			must(connected.Bucket(string(scheme)).Store(t.Context(), "a", strings.NewReader("the secret itself"), client.StoreOptions{}))(t)
			body := expect(t, s, "GET", "/view/object?name=a&bucket="+string(scheme), 200, want)
			body += expect(t, s, "GET", "/view/objects?bucket="+string(scheme), 200, "name=a")
			if strings.Contains(body, "the secret itself") {
				t.Errorf("under %s a page shows the value", scheme)
			}
		}
	})

	t.Run("planner", func(t *testing.T) {
		for query, want := range map[string]string{
			"":                                  "--nodes 3 --p 99% --reads 90%",
			"nodes=7":                           "disperse 4 of 6, key 3, record r3 w3 of 5",
			"nodes=7&design=/no/such/file":      "disperse 4 of 6, key 3, record r3 w3 of 5",
			"nodes=7&scheme=replicate":          "there are no seats",
			"nodes=7&scheme=share":              "share 3 of 7",
			"nodes=1":                           "Needs attention",
			"nodes=1000&p=0.999999999999":       "over 99.999999999%",
			"nodes=7&p=1e-300":                  "Availability",
			"nodes=3&p=0.9&target=99.999999%25": "Out of reach",
			"nodes=6&zones=3":                   "any 3 of its 6 pieces rebuild it",
			"nodes=6&zones=3&zone-p=1":          "--zones 3 --zone-p 1",
			"nodes=8&zones=2&target=0.9999":     "Out of reach",
			"nodes=6&zones=7":                   "from 1 to 6",
			"nodes=6&zones=3&zone-p=0":          "above 0",
			"nodes=6&zone-p=0.9":                "has no effect",
			"nodes=0":                           "from 1 to 1000",
			"nodes=7&p=1":                       "strictly between 0 and 1",
			"nodes=7&max-overhead=0.5":          "No plan",
			"nodes=7&scheme=" + url.QueryEscape(hostile): "No plan",
		} {
			body := expect(t, s, "GET", "/view/planner?"+query, 200, want)
			for _, unwanted := range []string{"NaN", "Inf", "<img", "ZgotmplZ"} {
				if strings.Contains(body, unwanted) {
					t.Errorf("%s: the page has %s", query, unwanted)
				}
			}
		}
	})

	t.Run("only the local cluster's own config breaks nodes", func(t *testing.T) {
		for _, dir := range []string{t.TempDir(), c.Dir()} {
			config := filepath.Join(dir, "copy.json")
			if err := os.WriteFile(config, must(os.ReadFile(c.ConfigFile()))(t), 0o600); err != nil {
				t.Fatal(err)
			}
			other := serve(t, config)
			if body := expect(t, other, "GET", "/view/", 200, "node3"); strings.Contains(body, "<button") {
				t.Error("the page has buttons")
			}
			expect(t, other, "POST", "/nodes/node1/kill", 403, "local cluster")
			if err := os.Remove(config); err != nil {
				t.Fatal(err)
			}
		}
		expect(t, s, "POST", "/nodes/node9/kill", 404)
		expect(t, s, "POST", "/nodes/..%2flogs/wipe", 404)
		expect(t, s, "POST", "/nodes/node1/destroy", 404)
	})

	t.Run("with every node dead it still offers to start them", func(t *testing.T) {
		for _, node := range must(c.Names())(t) {
			expect(t, s, "POST", "/nodes/"+string(node)+"/kill", http.StatusNoContent)
		}
		for deadline := time.Now().Add(time.Minute); !strings.Contains(expect(t, s, "GET", "/view/", 200, "Start node3"), ">Unavailable<"); {
			if time.Now().After(deadline) {
				t.Fatal("the page never said that the cluster is unavailable")
			}
			time.Sleep(100 * time.Millisecond)
		}
		expect(t, s, "GET", "/view/objects", 200, "No listing")
		expect(t, s, "GET", "/view/object?bucket=default&name=page/00", 503)
	})
}
