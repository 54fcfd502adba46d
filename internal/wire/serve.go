package wire

import (
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/strew/strew/internal/cluster"
	"github.com/strew/strew/internal/fault"
	"github.com/strew/strew/internal/pki"
)

// bulkBudgetBytes bounds the large requests that a node has in memory at once,
// and apart from those its large replies. Beyond it callers wait, which slows
// them down.
const bulkBudgetBytes = 24 << 20

// A peer has stepTime for each stepBytes of a frame, so one that stalls loses its
// share of the budget before those that wait for it give up.
const (
	stepBytes = 128 << 10
	stepTime  = 3 * time.Second
)

// A Caller is who sent a request, and under which epoch.
type Caller struct {
	pki.Identity
	Epoch cluster.Epoch

	request, reply share
}

// A share is what one request has of a budget.
type share struct {
	budget *semaphore.Weighted
	bytes  int64
}

func (s *share) take(ctx context.Context, n int64) error {
	if n <= smallFrameBytes || s.bytes > 0 { // waiting twice could deadlock
		return nil
	}
	n = min(n, bulkBudgetBytes)
	if err := s.budget.Acquire(ctx, n); err != nil {
		return fault.Unavailable.Wrap(err)
	}
	s.bytes = n
	return nil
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
	admit  func(*http.Request) (pki.Identity, error)
	routes map[string]func(http.ResponseWriter, *http.Request, *Caller) error

	requests, replies *semaphore.Weighted
}

// NewServer returns a server with no routes. Admit says who sent a request, or
// refuses it before its body is read.
func NewServer(admit func(*http.Request) (pki.Identity, error)) *Server {
	return &Server{
		admit:  admit,
		routes: map[string]func(http.ResponseWriter, *http.Request, *Caller) error{},

		requests: semaphore.NewWeighted(bulkBudgetBytes), replies: semaphore.NewWeighted(bulkBudgetBytes),
	}
}

// Handle adds a route. Its requests reach handle only if allow returns nil, so
// no route can be without a check. Chunks are released after the reply is sent.
func Handle[Req, Reply any](s *Server, route Route[Req, Reply],
	allow func(context.Context, *Caller, *Req) error,
	handle func(context.Context, *Caller, *Req) (*Reply, error),
) {
	s.routes[route.Path()] = func(w http.ResponseWriter, r *http.Request, caller *Caller) (err error) {
		if r.ContentLength < fixedBytes || r.ContentLength > MaxFrameBytes {
			return fault.Invalid.Errorf("a request must state its length, of at most %d bytes", MaxFrameBytes)
		}
		if err := caller.request.take(r.Context(), r.ContentLength); err != nil {
			return err
		}
		control := http.NewResponseController(w)
		req := new(Req)
		body := &paced{Reader: r.Body, control: control}
		if caller.Epoch, err = receive(body, r.ContentLength, req); err != nil && body.read < r.ContentLength {
			return fault.Unavailable.Errorf("the request did not arrive whole, or in time: %w", err)
		} else if err != nil {
			return fault.Invalid.Errorf("unreadable request: %w", err)
		}
		_ = control.SetReadDeadline(time.Time{})
		defer release(req)

		if err := allow(r.Context(), caller, req); err != nil {
			return err
		}
		reply, err := handle(r.Context(), caller, req)
		if err != nil {
			return err
		}
		defer release(reply)
		send(r.Context(), w, http.StatusOK, reply)
		return nil
	}
}

// Paths returns the paths of all routes.
func (s *Server) Paths() (paths []string) {
	for path := range s.routes {
		paths = append(paths, path)
	}
	return paths
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	caller := &Caller{request: share{budget: s.requests}, reply: share{budget: s.replies}}
	defer caller.request.giveBack()
	defer caller.reply.giveBack()

	var err error
	if caller.Identity, err = s.admit(r); err == nil {
		if serve, ok := s.routes[r.URL.Path]; ok && r.Method == http.MethodPost {
			err = serve(w, r, caller)
		} else {
			version, _, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/")
			err = fault.Invalid.Errorf("this node has no such route in protocol %.20q; it speaks %s, so upgrade the nodes before their clients", version, Version)
		}
	}
	if err != nil {
		problem := problemOf(err)
		send(r.Context(), w, problem.status(), problem)
	}
}

func send[T any](ctx context.Context, w http.ResponseWriter, status int, message *T) {
	frame, size := encode(0, message)
	h := w.Header()
	h["Content-Type"], h["Content-Length"], h["Date"] = []string{contentType}, []string{strconv.FormatInt(size, 10)}, nil
	w.WriteHeader(status)
	control := http.NewResponseController(w)
	write := func() error {
		for _, part := range frame {
			for step := range slices.Chunk(part, stepBytes) {
				_ = control.SetWriteDeadline(time.Now().Add(stepTime))
				if _, err := w.Write(step); err != nil {
					return err
				}
			}
		}
		return nil
	}
	// The caller notices a broken connection itself.
	if under, ok := ctx.Value(batchingKey{}).(*Batching); ok && size > smallFrameBytes {
		_ = under.together(func() error { return errors.Join(write(), control.Flush()) })
	} else {
		_ = write()
	}
}

type batchingKey struct{}

// Over returns the context for the requests that come over a connection.
func Over(ctx context.Context, under *Batching) context.Context {
	return context.WithValue(ctx, batchingKey{}, under)
}

// paced gives the peer a deadline for each step of a request's body.
type paced struct {
	io.Reader
	control *http.ResponseController
	left    int // of this step
	read    int64
}

func (p *paced) Read(b []byte) (int, error) {
	if p.left <= 0 {
		p.left = stepBytes
		_ = p.control.SetReadDeadline(time.Now().Add(stepTime)) // not every transport has deadlines
	}
	n, err := p.Reader.Read(b)
	p.left, p.read = p.left-n, p.read+int64(n)
	return n, err
}

func release[T any](message *T) {
	if b := bulkOf(message); b != nil {
		b.Release()
	}
}
