package s3

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/rigtest"
	"github.com/strew/strew/plan"
)

func (g gateway) dial() *net.TCPConn {
	conn := must.Have(net.Dial("tcp", strings.TrimPrefix(g.url, "http://"))).(*net.TCPConn)
	g.t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func TestAnUnusedConnectionGetsNoAnswer(t *testing.T) {
	must.Succeed(t, startShared())
	g := serveCluster(t, shared, Options{headerTimeout: 10 * time.Millisecond})
	if got := must.Have(io.ReadAll(g.dial())); len(got) > 0 {
		t.Errorf("it got %s", got)
	}
}

func TestOnlyUnusedConnectionsAreClosedAtAStop(t *testing.T) {
	serving, stop := context.WithCancel(t.Context())
	defer stop()
	listener := &clientListener{Listener: must.Have(net.Listen("tcp", "127.0.0.1:0")), serving: serving, started: make(chan struct{})}
	defer listener.Close() //nolint:errcheck // it has accepted all
	g := gateway{t: t, url: listener.Addr().String()}
	unused, _ := g.dial(), must.Have(listener.Accept())
	used, far := g.dial(), must.Have(listener.Accept())
	far.(*clientConn).cancelCloseOnStop()
	stop()
	must.Have(io.ReadAll(unused))
	must.Have(fmt.Fprint(far, "answer"))
	if must.Succeed(t, far.Close()); string(must.Have(io.ReadAll(used))) != "answer" {
		t.Error("a request was cut off")
	}
}

func TestWhatIsNoRequestIsTheSendersFault(t *testing.T) {
	g := newGateway(t)
	for text, code := range map[string]string{
		"PUT /default/x HTTP/1.1\r\nHost: h\r\nContent-Length: 9\r\n\r\nshort": "IncompleteBody",
		"GET / HTTP/1.1\r\nHost: [h\r\n\r\n":                                   "BadRequest",
		"hello\r\n\r\n":                                                        "BadRequest",
	} {
		conn := g.dial()
		must.Have(io.WriteString(conn, text))
		must.Succeed(t, conn.CloseWrite())
		if a := readAnswer(t, conn, nil); a.status != http.StatusBadRequest || a.code() != code {
			t.Errorf("%q: %+v, want %s", text, a, code)
		}
	}
}

func TestDownloadsCountAsRequests(t *testing.T) {
	must.Succeed(t, startShared())
	g := serveCluster(t, shared, Options{MaxRequests: 1}).withBucket(plan.Goal{})
	g.put("x", rigtest.Data(16<<20)) // more than sockets buffer

	conn := g.dial()
	must.Succeed(t, conn.SetReadBuffer(256<<10))
	must.Succeed(t, g.request("GET", "/x", "").Write(conn))
	if status := must.Have(bufio.NewReader(conn).ReadString('\n')); status != "HTTP/1.1 200 OK\r\n" {
		t.Fatal(status)
	}
	wantCode(t, "a second download", errOf(g.GetObject(t.Context(), &s3.GetObjectInput{Bucket: g.bucket, Key: new("x")})), "SlowDown")

	// A download that is abandoned gives up its place.
	must.Succeed(t, conn.Close())
	deadline := time.Now().Add(2 * time.Minute)
	for g.do("GET", "/x", "", "Range", "bytes=0-0").status != http.StatusPartialContent {
		if time.Sleep(10 * time.Millisecond); time.Now().After(deadline) {
			t.Fatal("it keeps its place")
		}
	}
}

func TestOnlyAStalledClientIsDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		conn := &idleTimeoutConn{Conn: near, timeout: time.Minute}
		go func() {
			for range 10 {
				time.Sleep(time.Minute - time.Second)
				fmt.Fprint(far, "x")
			}
		}()
		if got, err := io.ReadAll(conn); len(got) != 10 || !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("read %d bytes, then %v", len(got), err)
		}
		if _, err := conn.Write([]byte("x")); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("a write that nobody reads: %v", err)
		}
		began := time.Now()
		must.Succeed(t, conn.SetReadDeadline(began.Add(time.Second)))
		if _, err := conn.Read(make([]byte, 1)); time.Since(began) != time.Second {
			t.Errorf("under the server's own deadline: %v after %v", err, time.Since(began))
		}
	})
}
