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

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/pki"
)

// A Caller is who sent a request, and under which epoch.
type Caller struct {
	pki.Identity
	Epoch cluster.Epoch

	request, reply reservation
	receipts       receiptSender
}

// A Server sends each request to the handler of its route.
type Server struct {
	// OnBundledRequest, if it is set before the first request, is told how each
	// request that came in a bundle was answered.
	OnBundledRequest func(path string, status int, took time.Duration)

	admit  func(*http.Request) (pki.Identity, error)
	routes map[string]handler // by path

	single  budgets // for requests that come alone
	bundles budgets
	slow    budgets // for frames of either kind that cross slowly; see deadline.go
}

// A handler is a route without its types.
type handler struct {
	mayBeBundled bool
	// serve reads a request's frame. It either responds or returns an error.
	serve func(ctx context.Context, caller *Caller, frame io.Reader, size int64, respond responder) error
}

// A responder takes the answer to one request. The frame is valid only until it returns.
type responder func(status int, frame net.Buffers, size int64)

// refuse responds with an error.
func (respond responder) refuse(err error) {
	problem := problemOf(err)
	frame, size := encode(0, problem)
	respond(problem.status(), frame, size)
}

// NewServer returns a server whose only route is [Bundle]. Admit says who sent a request,
// or refuses it before its body is read.
func NewServer(admit func(*http.Request) (pki.Identity, error)) *Server {
	s := &Server{
		admit:   admit,
		routes:  map[string]handler{},
		single:  newBudgets(),
		bundles: newBudgets(),
		slow:    newBudgets(),
	}
	// Anyone may send a bundle, because each request in it meets the check of its own route.
	allowAll := func(context.Context, *Caller, *BundleRequest) error { return nil }
	Handle(s, Bundle, allowAll, s.serveBundle)
	return s
}

// Handle adds a route. Its requests reach handle only if allow returns nil, so
// no route can be without a check. Chunks are released after the reply is sent.
func Handle[Req, Reply any](s *Server, route Route[Req, Reply],
	allow func(context.Context, *Caller, *Req) error,
	handle func(context.Context, *Caller, *Req) (*Reply, error),
) {
	serve := func(ctx context.Context, caller *Caller, frame io.Reader, size int64, respond responder) error {
		req := new(Req)
		epoch, err := readFrame(frame, size, req)
		caller.Epoch = epoch
		if errors.Is(err, errCutShort) {
			return errkind.Unavailable.Wrap(err)
		}
		if err != nil {
			return errkind.Invalid.Errorf("unreadable request: %w", err)
		}
		defer releaseChunks(req)

		if err := allow(ctx, caller, req); err != nil {
			return err
		}
		reply, err := handle(ctx, caller, req)
		if err != nil {
			return err
		}
		defer releaseChunks(reply)
		replyFrame, replySize := encode(0, reply)
		respond(http.StatusOK, replyFrame, replySize)
		return nil
	}
	s.routes[route.Path()] = handler{mayBeBundled: route.queueKind != nil, serve: serve}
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
	defer caller.request.release()
	defer caller.reply.release()
	respond := responder(func(status int, frame net.Buffers, size int64) {
		deadline := startFrameDeadline(http.NewResponseController(w).SetWriteDeadline, size, &caller.reply, s.slow.replies)
		defer deadline.stop()
		writeAnswer(r.Context(), w, status, frame, size, deadline.beginPortion)
	})
	if err := s.serve(w, r, caller, respond); err != nil {
		respond.refuse(err)
	}
}

// serve checks all that it can before it reads the body, fills in caller, and runs the route.
func (s *Server) serve(w http.ResponseWriter, r *http.Request, caller *Caller, respond responder) error {
	identity, err := s.admit(r)
	if err != nil {
		return err
	}
	route, ok := s.routes[r.URL.Path]
	if !ok || r.Method != http.MethodPost {
		version, _, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/")
		return errkind.Invalid.Errorf("this node has no such route in protocol %.20q; it speaks %s, so upgrade the nodes before their clients", version, Version)
	}
	size := r.ContentLength
	memory, maxSize := s.limitsOf(r.URL.Path)
	if size < headerBytes || size > maxSize {
		return errkind.Invalid.Errorf("a request must state its length, of at most %d bytes", maxSize)
	}

	caller.Identity = identity
	caller.request.budget = memory.requests
	caller.reply.budget = memory.replies
	if err := caller.request.acquire(r.Context(), size); err != nil {
		return err
	}
	caller.receipts = newReceiptSender(w, r)
	deadline := startFrameDeadline(http.NewResponseController(w).SetReadDeadline, size, &caller.request, s.slow.requests)
	defer deadline.stop()
	body := &timedBody{Reader: r.Body, deadline: deadline, receipts: &caller.receipts, leftInBody: size}
	return route.serve(r.Context(), caller, body, size, respond)
}

// limitsOf returns the budgets of a path's requests, and their largest size.
func (s *Server) limitsOf(path string) (memory budgets, maxSize int64) {
	if path == bundlePath {
		return s.bundles, maxBundleFrameBytes
	}
	return s.single, MaxFrameBytes
}

// writeAnswer writes a reply or a problem, and calls beginPortion before each portion of
// it. It ignores errors, because the client notices a broken connection itself.
func writeAnswer(ctx context.Context, w http.ResponseWriter, status int, frame net.Buffers, size int64, beginPortion func()) {
	header := w.Header()
	header["Content-Type"] = []string{contentType}
	header["Content-Length"] = []string{strconv.FormatInt(size, 10)}
	header["Date"] = nil // leaves out the default
	w.WriteHeader(status)

	conn, buffered := ctx.Value(bufferedConnKey{}).(*BufferedConn)
	if !buffered || size <= smallFrameBytes {
		_ = writePortions(w, frame, beginPortion)
		return
	}
	_ = conn.Coalesce(func() error {
		writeErr := writePortions(w, frame, beginPortion)
		flushErr := http.NewResponseController(w).Flush()
		return errors.Join(writeErr, flushErr)
	})
}

func writePortions(w io.Writer, frame net.Buffers, beginPortion func()) error {
	for _, part := range frame {
		for portion := range slices.Chunk(part, portionBytes) {
			beginPortion()
			if _, err := w.Write(portion); err != nil {
				return err
			}
		}
	}
	return nil
}
