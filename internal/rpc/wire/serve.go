package wire

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/pki"
)

// bulkBudgetBytes bounds the large requests that a node has in memory at once,
// and apart from those its large replies. Beyond it callers wait, which slows
// them down. Frames that cross slowly have as much again.
const bulkBudgetBytes = 24 << 20

// A Caller is who sent a request, and under which epoch.
type Caller struct {
	pki.Identity
	Epoch cluster.Epoch

	request, reply share
	receipts       receipts
}

// A share is what one request has of a budget.
type share struct {
	budget *semaphore.Weighted // nil within a bundle, which is for small frames
	bytes  int64
}

func (s *share) take(ctx context.Context, n int64) error {
	if n <= smallFrameBytes || s.bytes > 0 { // waiting twice could deadlock
		return nil
	}
	if s.budget == nil {
		return errTooLarge
	}
	n = min(n, bulkBudgetBytes)
	if err := s.budget.Acquire(ctx, n); err != nil {
		return errkind.Unavailable.Wrap(err)
	}
	s.bytes = n
	return nil
}

// moveTo exchanges the share for n bytes of another budget, if that has room.
func (s *share) moveTo(budget *semaphore.Weighted, n int64) bool {
	if !budget.TryAcquire(n) {
		return false
	}
	s.giveBack()
	s.budget, s.bytes = budget, n
	return true
}

func (s *share) giveBack() {
	if s.bytes > 0 {
		s.budget.Release(s.bytes)
	}
}

// Reserve waits until a reply may take n bytes. Small amounts never wait, so bulk
// cannot delay records.
func (c *Caller) Reserve(ctx context.Context, n int64) error { return c.reply.take(ctx, n) }

// A Server sends each request to the handler of its route.
type Server struct {
	// Unbundled, if it is set before the first request, is told how each
	// request that came in a bundle was answered.
	Unbundled func(path string, status int, took time.Duration)

	admit  func(*http.Request) (pki.Identity, error)
	routes map[string]handler

	single, bundles, slow budgets
}

type budgets struct{ requests, replies *semaphore.Weighted }

func newBudgets(bytes int64) budgets {
	return budgets{semaphore.NewWeighted(bytes), semaphore.NewWeighted(bytes)}
}

type handler struct {
	bundled bool
	serve   func(ctx context.Context, caller *Caller, in incoming, out outgoing) error
}

// incoming is a request's frame.
type incoming struct {
	io.Reader
	size int64
}

// outgoing takes a reply's frame, which lasts until it returns.
type outgoing func(status int, frame net.Buffers, size int64)

// NewServer returns a server with no routes. Admit says who sent a request, or
// refuses it before its body is read.
func NewServer(admit func(*http.Request) (pki.Identity, error)) *Server {
	s := &Server{admit: admit, routes: map[string]handler{}, single: newBudgets(bulkBudgetBytes), bundles: newBudgets(bulkBudgetBytes), slow: newBudgets(bulkBudgetBytes)}
	// Each request in a bundle meets the check of its own route.
	Handle(s, Bundle, func(context.Context, *Caller, *BundleRequest) error { return nil }, s.serveBundle)
	return s
}

// Handle adds a route. Its requests reach handle only if allow returns nil, so
// no route can be without a check. Chunks are released after the reply is sent.
func Handle[Req, Reply any](s *Server, route Route[Req, Reply],
	allow func(context.Context, *Caller, *Req) error,
	handle func(context.Context, *Caller, *Req) (*Reply, error),
) {
	s.routes[route.Path()] = handler{route.lane != nil, func(ctx context.Context, caller *Caller, in incoming, out outgoing) (err error) {
		req := new(Req)
		if caller.Epoch, err = receive(in, in.size, req); errors.Is(err, errCutShort) {
			return errkind.Unavailable.Wrap(err)
		} else if err != nil {
			return errkind.Invalid.Errorf("unreadable request: %w", err)
		}
		defer release(req)

		if err := allow(ctx, caller, req); err != nil {
			return err
		}
		reply, err := handle(ctx, caller, req)
		if err != nil {
			return err
		}
		defer release(reply)
		frame, size := encode(0, reply)
		out(http.StatusOK, frame, size)
		return nil
	}}
}

// Paths returns the paths of all routes.
func (s *Server) Paths() (paths []string) {
	for path := range s.routes {
		paths = append(paths, path)
	}
	return paths
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	caller := new(Caller)
	defer caller.request.giveBack()
	defer caller.reply.giveBack()
	out := outgoing(func(status int, frame net.Buffers, size int64) {
		pace := newPace(http.NewResponseController(w).SetWriteDeadline, size, &caller.reply, s.slow.replies)
		defer pace.end()
		send(r.Context(), w, status, frame, size, pace.step)
	})
	out.refuse(s.serve(w, r, caller, out))
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request, caller *Caller, out outgoing) error {
	identity, err := s.admit(r)
	if err != nil {
		return err
	}
	route, ok := s.routes[r.URL.Path]
	if !ok || r.Method != http.MethodPost {
		version, _, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/")
		return errkind.Invalid.Errorf("this node has no such route in protocol %.20q; it speaks %s, so upgrade the nodes before their clients", version, Version)
	}
	from, most := s.single, int64(MaxFrameBytes)
	if r.URL.Path == bundlePath {
		from, most = s.bundles, 2*maxBundleBytes
	}
	if r.ContentLength < fixedBytes || r.ContentLength > most {
		return errkind.Invalid.Errorf("a request must state its length, of at most %d bytes", most)
	}
	*caller = Caller{Identity: identity, request: share{budget: from.requests}, reply: share{budget: from.replies}}
	if err := caller.request.take(r.Context(), r.ContentLength); err != nil {
		return err
	}
	caller.receipts = receiptsFor(w, r)
	pace := newPace(http.NewResponseController(w).SetReadDeadline, r.ContentLength, &caller.request, s.slow.requests)
	defer pace.end()
	body := &paced{Reader: r.Body, pace: pace, receipts: &caller.receipts, unread: r.ContentLength}
	return route.serve(r.Context(), caller, incoming{body, r.ContentLength}, out)
}

// refuse sends an error, if there is one.
func (out outgoing) refuse(err error) {
	if err != nil {
		problem := problemOf(err)
		frame, size := encode(0, problem)
		out(problem.status(), frame, size)
	}
}

// send writes a reply, and calls nextStep before each stepBytes of it.
func send(ctx context.Context, w http.ResponseWriter, status int, frame net.Buffers, size int64, nextStep func()) {
	h := w.Header()
	h["Content-Type"], h["Content-Length"], h["Date"] = []string{contentType}, []string{strconv.FormatInt(size, 10)}, nil
	w.WriteHeader(status)
	control := http.NewResponseController(w)
	write := func() error {
		for _, part := range frame {
			for step := range slices.Chunk(part, stepBytes) {
				nextStep()
				if _, err := w.Write(step); err != nil {
					return err
				}
			}
		}
		return nil
	}
	// The caller notices a broken connection itself.
	if under, ok := ctx.Value(batchingKey{}).(*BufferedConn); ok && size > smallFrameBytes {
		_ = under.Coalesce(func() error { return errors.Join(write(), control.Flush()) })
	} else {
		_ = write()
	}
}

type batchingKey struct{}

// ConnContext returns the context for the requests that come over a connection.
func ConnContext(ctx context.Context, under *BufferedConn) context.Context {
	return context.WithValue(ctx, batchingKey{}, under)
}

func release[T any](message *T) {
	if b := bulkOf(message); b != nil {
		b.Release()
	}
}
