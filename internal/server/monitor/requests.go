package monitor

import (
	"cmp"
	"net/http"
	"path"
	"strconv"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// otherRoute stands for every request that names no route.
const otherRoute = "other"

// An outcome is a class of HTTP statuses.
type outcome int

const (
	done        outcome = iota
	refused             // the request was wrong, or its condition failed
	denied              // the caller lacks a credential or a right
	unavailable         // the server cannot answer now
	failed              // the server met an error
	outcomes            // their number
)

var outcomeLabels = [outcomes]string{"ok", "refused", "denied", "unavailable", "error"}

func outcomeOf(status int) outcome {
	switch {
	case status < http.StatusBadRequest:
		return done
	case status == http.StatusUnauthorized || status == http.StatusForbidden:
		return denied
	case status < http.StatusInternalServerError || status == http.StatusNotImplemented:
		return refused
	case status == http.StatusServiceUnavailable:
		return unavailable
	}
	return failed
}

// Requests counts and times what a server answers.
type Requests struct {
	count, bytes   *prometheus.CounterVec
	seconds        *prometheus.HistogramVec
	received, sent prometheus.Counter
	routes         sync.Map // a name → its *route
}

// A route holds its series, so that counting a request looks up no labels.
type route struct {
	count   [outcomes]prometheus.Counter
	seconds prometheus.Observer
}

// NewRequests returns counters whose names begin with prefix.
func NewRequests(prefix string) *Requests {
	r := &Requests{
		count: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: prefix + "_requests_total", Help: "Requests answered.",
		}, []string{"route", "outcome"}),
		seconds: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: prefix + "_request_duration_seconds", Help: "Time from a request's arrival to its answer.",
			Buckets: []float64{.00025, .001, .0025, .01, .025, .1, .25, 1, 2.5, 10, 60},
		}, []string{"route"}),
		bytes: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: prefix + "_transferred_bytes_total", Help: "Bytes of requests and of their answers.",
		}, []string{"direction"}),
	}
	r.received, r.sent = r.bytes.WithLabelValues("received"), r.bytes.WithLabelValues("sent")
	return r
}

// route starts all of a route's series at once, so that its first error shows as an increase.
func (r *Requests) route(name string) *route {
	known, ok := r.routes.Load(name)
	if !ok {
		fresh := &route{seconds: r.seconds.WithLabelValues(name)}
		for o, label := range outcomeLabels {
			fresh.count[o] = r.count.WithLabelValues(name, label)
		}
		known, _ = r.routes.LoadOrStore(name, fresh)
	}
	return known.(*route)
}

func (r *route) observe(status int, elapsed time.Duration) {
	r.count[outcomeOf(status)].Inc()
	r.seconds.Observe(elapsed.Seconds())
}

// Observer returns a function that counts a request, by the last element of its
// path if that is one of paths.
func (r *Requests) Observer(paths []string) func(path string, status int, took time.Duration) {
	other := r.route(otherRoute)
	routes := map[string]*route{}
	for _, p := range paths {
		routes[p] = r.route(path.Base(p))
	}
	return func(path string, status int, took time.Duration) { cmp.Or(routes[path], other).observe(status, took) }
}

// Handler counts the requests that next answers, as Observer does. Requests and
// answers count the bytes that they declare.
func (r *Requests) Handler(next http.Handler, paths []string) http.Handler {
	observe := r.Observer(paths)
	return http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		began := time.Now()
		answer := &recordingWriter{ResponseWriter: w, status: http.StatusOK}
		next.ServeHTTP(answer, request)
		observe(request.URL.Path, answer.status, time.Since(began))
		if answer.status == http.StatusOK { // the body of another may never have been read
			r.received.Add(float64(max(request.ContentLength, 0)))
		}
		r.sent.Add(float64(answer.length))
	})
}

// A recordingWriter notes an answer's status and declared length.
type recordingWriter struct {
	http.ResponseWriter
	status int
	length uint64
}

func (w *recordingWriter) WriteHeader(status int) {
	w.status = status
	w.length, _ = strconv.ParseUint(w.Header().Get("Content-Length"), 10, 63) // 0 if there is none
	w.ResponseWriter.WriteHeader(status)
}

// Unwrap lets the handler set its deadlines.
func (w *recordingWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
