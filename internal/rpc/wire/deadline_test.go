package wire

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/strew/strew/internal/model/format"
)

// pipes is the listener of a real HTTP server, whose connections are in memory.
type pipes struct {
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

func listen(t *testing.T, s *Server) *pipes {
	l, server := &pipes{conns: make(chan net.Conn), closed: make(chan struct{})}, &http.Server{Handler: s}
	go server.Serve(l) //nolint:errcheck // it ends by being closed
	t.Cleanup(func() { _ = server.Close() })
	return l
}

func (l *pipes) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *pipes) Close() error {
	l.once.Do(func() { close(l.closed) })
	return nil
}

func (*pipes) Addr() net.Addr { return &net.TCPAddr{} }

func (l *pipes) dial() net.Conn {
	near, far := net.Pipe()
	l.conns <- far
	return near
}

func (l *pipes) transport() http.RoundTripper {
	return &http.Transport{DialTLSContext: func(context.Context, string, string) (net.Conn, error) { return l.dial(), nil }}
}

// begin sends a request's head, as a client does that knows no receipts.
func (l *pipes) begin(size int) net.Conn {
	conn := l.dial()
	fmt.Fprintf(conn, "POST %s HTTP/1.1\r\nHost: node\r\nConnection: close\r\nContent-Length: %d\r\n\r\n", echo.Path(), size)
	return conn
}

func echoing() *Server {
	s := newServer()
	Handle(s, echo, everyone, func(ctx context.Context, c *Caller, req *PutRequest) (*FetchReply, error) {
		return &FetchReply{Bulk{Chunks: req.Chunks}}, c.Reserve(ctx, int64(len(req.Chunks[0])))
	})
	return s
}

func bulky(bytes int) *PutRequest {
	return &PutRequest{Bulk: Bulk{Chunks: [][]byte{make([]byte, bytes)}}}
}

func TestANodeServesASlowPeerAndSendsNoReceiptsUnasked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const perSecond = 4 << 10
		frame := Encode(0, bulky(4*portionBytes))
		conn := listen(t, echoing()).begin(len(frame))
		for unsent := frame; len(unsent) > 0; time.Sleep(time.Second) {
			n, err := conn.Write(unsent[:min(perSecond, len(unsent))])
			if err != nil {
				t.Fatal(err)
			}
			unsent = unsent[n:]
		}
		var reply strings.Builder
		for err := error(nil); err == nil; time.Sleep(time.Second) {
			_, err = io.CopyN(&reply, conn, perSecond)
		}
		if !strings.HasPrefix(reply.String(), "HTTP/1.1 200") || reply.Len() < 4*portionBytes {
			t.Errorf("got the %d bytes %.40q", reply.Len(), reply.String())
		}
	})
}

func TestStalledPeersKeepOthersWaitingBrieflyAndAreCutOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := echoing()
		l, began := listen(t, s), time.Now()
		// The first fills the budget for slow frames, and the second finds no room there.
		var stalled sync.WaitGroup
		for _, limit := range []time.Duration{slowPortionTimeout, 2 * portionTimeout} {
			conn := l.begin(budgetBytes)
			stalled.Go(func() {
				if _, _ = io.ReadAll(conn); time.Since(began) > limit+time.Second {
					t.Errorf("a stalled peer was kept for %v, not %v", time.Since(began), limit)
				}
			})
			synctest.Wait()
		}
		if _, err := echo.Call(t.Context(), l.transport(), time.Minute, 0, bulky(1<<20)); err != nil || time.Since(began) > 2*portionTimeout {
			t.Errorf("after %v: %v", time.Since(began), err)
		}
		stalled.Wait()
		synctest.Wait()
		if !s.slow.requests.TryAcquire(budgetBytes) || !s.single.requests.TryAcquire(budgetBytes) {
			t.Error("a reservation was not released")
		}
	})
}

func TestAReplyThatTricklesForEverIsGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		trickling := transport(func(r *http.Request) (*http.Response, error) {
			body, w := io.Pipe()
			go func() {
				for ; r.Context().Err() == nil; time.Sleep(time.Second / 2) {
					_, _ = w.Write([]byte{0})
				}
				w.CloseWithError(r.Context().Err())
			}()
			return &http.Response{StatusCode: http.StatusOK, Header: http.Header{"Content-Type": {contentType}}, Body: body, ContentLength: 1 << 20}, nil
		})
		began := time.Now()
		if _, err := Map.Call(t.Context(), trickling, time.Second, 0, &None{}); !errors.Is(err, ErrSilent) || time.Since(began) > 2*time.Second {
			t.Errorf("after %v: %v", time.Since(began), err)
		}
	})
}

func TestARepairIsAwaitedWhileItMovesButNotForEver(t *testing.T) {
	const silence = 5 * time.Second
	for _, c := range []struct {
		name                string
		moves, takes, limit time.Duration
		want                error
	}{
		{"slow", time.Minute, time.Minute, time.Minute, nil},
		{"stuck", time.Minute, time.Hour, time.Minute + silence, ErrSilent},
		{"endless", time.Hour, time.Hour, 5 * time.Minute, ErrSilent},
	} {
		synctest.Test(t, func(t *testing.T) {
			s, began := newServer(), time.Now()
			Handle(s, RepairSeat, everyone, func(ctx context.Context, caller *Caller, _ *RepairSeatRequest) (*RepairSeatReply, error) {
				defer caller.ReportWork(func() bool { return time.Since(began) < c.moves })()
				select {
				case <-time.After(c.takes):
				case <-ctx.Done():
				}
				return &RepairSeatReply{}, nil
			})
			_, err := RepairSeat.Call(t.Context(), listen(t, s).transport(), silence, 0, &RepairSeatRequest{Spans: []format.Span{{Count: 1}}})
			if !errors.Is(err, c.want) || time.Since(began) > c.limit {
				t.Errorf("%s, after %v: %v", c.name, time.Since(began), err)
			}
		})
	}
}
