package monitor

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/version"
)

const (
	maxScrapes = 4 // at once
	// requestTimeout is a generous bound on reading a request, and on writing its answer.
	requestTimeout = 30 * time.Second
	// idleTimeout lets a scraper keep its connection from one scrape to the next.
	idleTimeout = 5 * time.Minute
)

// A Subject is the process that is monitored.
type Subject interface {
	// Ready returns why the process should get no requests now, or nil.
	Ready(context.Context) error
	// Measure is called for each scrape.
	Measure(Samples)
}

// A Server answers until it is closed.
type Server struct {
	addr net.Addr
	http *http.Server
	done chan struct{}
}

// Start returns once the server listens.
func Start(addr string, subject Subject, requests *Requests, log *slog.Logger) (*Server, error) {
	if _, _, err := net.SplitHostPort(addr); err != nil {
		return nil, errkind.Invalid.Errorf("the address for monitoring is %q; write it as host:port, or :port for every interface", addr)
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		requests.count, requests.seconds, requests.bytes, subjectCollector{subject},
	)
	errorLog := slog.NewLogLogger(log.Handler(), slog.LevelWarn)
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{ErrorLog: errorLog, MaxRequestsInFlight: maxScrapes}))
	mux.Handle("GET /healthz", probe(func(context.Context) error { return nil }))
	mux.Handle("GET /readyz", probe(subject.Ready))

	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("cannot serve metrics (%w); give another address for monitoring", err)
	}
	s := &Server{addr: listener.Addr(), done: make(chan struct{}), http: &http.Server{
		Handler: mux, ErrorLog: errorLog, ReadTimeout: requestTimeout, WriteTimeout: requestTimeout, IdleTimeout: idleTimeout,
	}}
	go func() {
		defer close(s.done)
		_ = s.http.Serve(listener) // it retries temporary errors, and a scraper notices any other
	}()
	log.Info("serving metrics", "url", "http://"+s.addr.String()+"/metrics")
	return s, nil
}

// Addr returns the address that was bound.
func (s *Server) Addr() net.Addr { return s.addr }

// Close frees the address.
func (s *Server) Close() {
	_ = s.http.Close() // nothing is lost with a scrape
	<-s.done
}

func probe(check func(context.Context) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if err := check(r.Context()); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	}
}

var buildInfo = Gauge("strew_build_info", "Always 1.", "version")

// A subjectCollector describes no metrics in advance, which Prometheus calls unchecked,
// because the map decides which series exist.
type subjectCollector struct{ Subject }

func (subjectCollector) Describe(chan<- *prometheus.Desc) {}

func (c subjectCollector) Collect(to chan<- prometheus.Metric) {
	samples := Samples{to}
	samples.Add(buildInfo, 1, version.String())
	c.Measure(samples)
}
