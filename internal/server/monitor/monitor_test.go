package monitor_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/damage"
	"github.com/strew/strew/internal/lab/rig"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/server/monitor"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/node"
)

var silent = slog.New(slog.DiscardHandler)

// startNodes runs three nodes in real time, as their endpoints are on real sockets.
func startNodes(t *testing.T) (*memory.Cluster, []endpoint) {
	c, err := memory.Start(t.Context(), memory.Options{
		Spec:      rig.Spec{Nodes: 3, Upkeep: rig.Upkeep{Sweep: 200 * time.Millisecond, ScrubRest: 200 * time.Millisecond}},
		Configure: func(_ cluster.NodeName, c *node.Config) { c.Monitor = "127.0.0.1:0" },
	})
	must.Succeed(t, err)
	t.Cleanup(func() { _ = c.Close() }) // a node whose disk was made to fail says so
	logs, err := c.Logs()
	must.Succeed(t, err)
	var endpoints []endpoint
	for _, name := range c.Nodes() {
		found := regexp.MustCompile(`node=` + string(name) + ` url=(\S+)/metrics`).FindSubmatch(logs)
		if found == nil {
			t.Fatalf("%s does not say where its metrics are:\n%s", name, logs)
		}
		endpoints = append(endpoints, endpoint(found[1]))
	}
	return c, endpoints
}

func TestNode(t *testing.T) {
	t.Parallel()
	const name, size = "private-name", 1 << 20
	c, nodes := startNodes(t)
	connected, err := c.Client(t.Context(), "user")
	must.Succeed(t, err)
	defer connected.Close() //nolint:errcheck // nothing is under way
	bucket := connected.Bucket(client.DefaultBucket)
	_, err = bucket.Store(t.Context(), name, bytes.NewReader(make([]byte, size)), client.StoreOptions{})
	must.Succeed(t, err)

	awaitSums(t, map[string]float64{
		"strew_node_leader": 1, "strew_node_catching_up": 0, "strew_node_peers": 3 * 2, "strew_node_peers_alive": 3 * 2,
		`strew_bucket_partitions_tended{bucket="default"}`: cluster.Partitions, `strew_bucket_partitions_unreadable{bucket="default"}`: 0,
		`strew_bucket_objects{bucket="default"}`: 1, `strew_bucket_objects_degraded{bucket="default"}`: 0,
		`strew_bucket_objects_off_plan{bucket="default"}`: 0, `strew_bucket_objects_exposed{bucket="default"}`: 0,
		`strew_bucket_margin{bucket="default"}`: 1, `strew_bucket_plan_margin{bucket="default"}`: 3 * 1,
	}, nodes...)
	first := nodes[0]
	got := first.scrape(t)
	for series, minimum := range map[string]float64{
		`strew_node_requests_total{outcome="ok",route="put"}`:      1,
		`strew_node_request_duration_seconds_count{route="put"}`:   1,
		`strew_node_transferred_bytes_total{direction="received"}`: size / 2,
		`strew_node_transferred_bytes_total{direction="sent"}`:     1,
		"strew_node_used_bytes":                                    size / 2,
		"strew_node_epoch":                                         1,
		"strew_certificate_expiry_timestamp_seconds":               float64(time.Now().Unix()),
	} {
		if got[series] < minimum {
			t.Errorf("%s is %v, want at least %v", series, got[series], minimum)
		}
	}
	if strings.Contains(first.await(t, "/metrics", 200), name) {
		t.Error("the metrics name an object")
	}
	first.await(t, "/readyz", 200)

	const damaged = `strew_node_damage_found_total{kind="chunk"}`
	_, err = damage.Chunk.Do(c.DataDir("node1"), 1)
	must.Succeed(t, err)
	awaitSums(t, map[string]float64{damaged: 1}, first)

	// The listener and its counters outlive the store.
	mend := c.FailSyncs("node1")
	awaitSums(t, map[string]float64{"strew_node_store_open": 0}, first)
	if body := first.await(t, "/readyz", 503); !strings.Contains(body, "store is not open") {
		t.Errorf("/readyz says %q", body)
	}
	first.await(t, "/healthz", 200)
	mend()
	first.await(t, "/readyz", 200)
	if got := first.scrape(t); got["strew_node_store_openings_total"] < 2 || got[damaged] < 1 {
		t.Errorf("after a reopening it counts %v openings and %v damaged chunks", got["strew_node_store_openings_total"], got[damaged])
	}

	must.Succeed(t, errors.Join(c.Kill(t.Context(), "node2"), c.Kill(t.Context(), "node3")))
	awaitSums(t, map[string]float64{
		"strew_node_peers_alive": 0, `strew_bucket_partitions_unreadable{bucket="default"}`: cluster.Partitions,
		`strew_bucket_margin{bucket="default"}`: -1, `strew_bucket_objects_lost{bucket="default"}`: 1,
	}, first)
	if _, err := fetch(string(nodes[1])+"/healthz", 200); err == nil {
		t.Error("a node that has ended still answers")
	}
}

func TestGateway(t *testing.T) {
	t.Parallel()
	c, _ := startNodes(t)
	p, err := c.Peers(t.Context(), "gateway")
	must.Succeed(t, err)
	defer p.Close()
	g, err := monitor.StartGateway("127.0.0.1:0", p, silent)
	must.Succeed(t, err)
	defer g.Close()
	e := endpoint("http://" + g.Addr().String())

	for _, status := range []int{200, 206, 304, 404, 501, 403, 503, 500} {
		g.Observe("s3_GetObject", status, time.Millisecond)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must.Succeed(t, err)
	defer listener.Close() //nolint:errcheck // nothing is under way
	near, err := net.Dial("tcp", listener.Addr().String())
	must.Succeed(t, err)
	far, err := g.Count(listener).Accept()
	must.Succeed(t, err)
	_, askErr := io.WriteString(near, "ask")
	_, readErr := io.ReadFull(far, make([]byte, 3))
	_, answerErr := io.WriteString(far, "answer")
	must.Succeed(t, errors.Join(askErr, readErr, answerErr, near.Close(), far.Close()))

	count := func(outcome string) string {
		return `strew_s3_requests_total{outcome="` + outcome + `",route="GetObject"}`
	}
	awaitSums(t, map[string]float64{
		count("ok"): 3, count("refused"): 2, count("denied"): 1, count("unavailable"): 1, count("error"): 1,
		`strew_s3_transferred_bytes_total{direction="received"}`: 3, `strew_s3_transferred_bytes_total{direction="sent"}`: 6,
		"strew_s3_ready": 1, "strew_s3_nodes_answering": 3,
	}, e)

	must.Succeed(t, c.Kill(t.Context(), "node1"))
	awaitSums(t, map[string]float64{"strew_s3_ready": 1, "strew_s3_nodes_answering": 2}, e)
	must.Succeed(t, c.Kill(t.Context(), "node2"))
	awaitSums(t, map[string]float64{"strew_s3_ready": 0, "strew_s3_nodes_answering": 1}, e)
	e.await(t, "/readyz", 503)
	e.await(t, "/healthz", 200)
}

type idle struct{}

func (idle) Ready(context.Context) error { return nil }
func (idle) Measure(monitor.Samples)     {}

func TestNoRequestMakesASeries(t *testing.T) {
	requests := monitor.NewRequests("test")
	s, err := monitor.Start("127.0.0.1:0", idle{}, requests, silent)
	must.Succeed(t, err)
	defer s.Close()
	e := endpoint("http://" + s.Addr().String())
	handler := requests.Handler(http.NotFoundHandler(), []string{"/v1/put"})
	before := len(e.scrape(t))
	for _, path := range []string{"/a", "/v2/put", "/v1/put/b", "/v1/put"} {
		handler.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, path, nil))
	}
	if after := len(e.scrape(t)); after != before {
		t.Errorf("there were %d series, and now are %d", before, after)
	}
	awaitSums(t, map[string]float64{
		`test_requests_total{outcome="refused",route="other"}`: 3, `test_requests_total{outcome="refused",route="put"}`: 1,
	}, e)

	if _, err := monitor.Start(s.Addr().String(), idle{}, requests, silent); err == nil || !strings.Contains(err.Error(), "another address") {
		t.Errorf("an address in use gives %v", err)
	}
	if _, err := monitor.Start("9100", idle{}, requests, silent); !errors.Is(err, errkind.Invalid) {
		t.Errorf("a bare port gives %v", err)
	}
}

// BenchmarkHandler is what counting adds to a request.
func BenchmarkHandler(b *testing.B) {
	answer := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusOK) })
	handler := monitor.NewRequests("test").Handler(answer, []string{"/v1/put"})
	w, request := httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/v1/put", nil)
	w.Header().Set("Content-Length", "1024")
	b.ReportAllocs()
	for b.Loop() {
		handler.ServeHTTP(w, request)
	}
}
