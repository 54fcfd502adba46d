package wire

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
)

var (
	write = Route[PutRequest, FetchReply]{name: "write", queueKind: (*PutRequest).queueKind}
	read  = Route[PutRequest, FetchReply]{name: "read", queueKind: func(*PutRequest) queueKind { return readQueue }}
)

const serviceTime = 8 * time.Millisecond

// A fakeNode is a node behind a Bundler. It does what a request's name says, and
// answers with that name and the epoch.
type fakeNode struct {
	*Bundler
	server *Server
	mu     sync.Mutex
	paths  []string // of the HTTP requests
	fail   error    // of those that are bundles
}

func newFakeNode() *fakeNode {
	s := newServer()
	n := &fakeNode{server: s}
	serve := func(ctx context.Context, c *Caller, req *PutRequest) (*FetchReply, error) {
		reply := &FetchReply{Bulk{Chunks: [][]byte{fmt.Appendf(nil, "%s@%d", req.Key.Name, c.Epoch)}}}
		switch req.Key.Name {
		case "stall":
			<-ctx.Done()
			return nil, ctx.Err()
		case "missing":
			return nil, errkind.NotFound.Errorf("it is missing")
		case "reserving":
			if err := c.Reserve(ctx, 1<<20); err != nil {
				return nil, err
			}
		case "large":
			reply.Chunks = append(reply.Chunks, make([]byte, smallFrameBytes))
		case "panic":
			panic("on purpose")
		}
		time.Sleep(serviceTime)
		return reply, nil
	}
	Handle(s, write, everyone, serve)
	Handle(s, read, everyone, serve)
	Handle(s, echo, everyone, serve)
	n.Bundler = NewBundler(transport(func(r *http.Request) (response *http.Response, err error) {
		n.mu.Lock()
		n.paths = append(n.paths, r.URL.Path)
		n.mu.Unlock()
		if r.URL.Path == Bundle.Path() && n.fail != nil {
			return nil, n.fail
		}
		defer func() { // as net/http does
			if cause := recover(); cause != nil {
				err = fmt.Errorf("%v", cause)
			}
		}()
		if response, err = to(s)(r); r.Context().Err() != nil {
			return nil, r.Context().Err()
		}
		return response, err
	}))
	return n
}

func (n *fakeNode) count(path string) int {
	n.mu.Lock()
	defer n.mu.Unlock()
	return len(n.paths) - len(slices.DeleteFunc(slices.Clone(n.paths), func(p string) bool { return p == path }))
}

// start makes a call, and returns when it is under way or waiting.
func (n *fakeNode) start(ctx context.Context, route Route[PutRequest, FetchReply], name string, payload int) <-chan error {
	done, epoch := make(chan error, 1), cluster.Epoch(len(name))
	go func() {
		req := &PutRequest{Bulk: Bulk{Chunks: [][]byte{make([]byte, payload)}}, Key: format.Key{Name: format.Name(name)}}
		reply, err := route.Call(ctx, n.Bundler, time.Second, epoch, req)
		if want := fmt.Sprintf("%s@%d", name, epoch); err == nil && string(reply.Chunks[0]) != want {
			err = fmt.Errorf("%s got the reply %s", want, reply.Chunks[0])
		}
		done <- err
	}()
	synctest.Wait()
	return done
}

// withBusyNode runs a test whose next writes must wait, and checks that it leaves no queue blocked.
func withBusyNode(t *testing.T, blocker string, test func(*testing.T, *fakeNode)) {
	synctest.Test(t, func(t *testing.T) {
		n := newFakeNode()
		for range busyThreshold {
			n.start(t.Context(), write, blocker, 0)
		}
		test(t, n)
		time.Sleep(time.Minute)
		for _, q := range n.queues[readQueue:] {
			q.mu.Lock()
			if q.underWay != 0 || q.pending != nil {
				t.Errorf("%d requests seem to be under way for ever", q.underWay)
			}
			q.mu.Unlock()
		}
	})
}

func TestALoneCallerNeverWaits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, began := newFakeNode(), time.Now()
		for range 3 {
			put, step := n.start(t.Context(), write, "put", 0), n.start(t.Context(), write, "step", 0)
			if err := errors.Join(<-put, <-step); err != nil {
				t.Fatal(err)
			}
		}
		if took := time.Since(began); took != 3*serviceTime {
			t.Errorf("three rounds took %v", took)
		}
	})
}

func TestEachRequestOfABundleGetsItsOwnAnswer(t *testing.T) {
	withBusyNode(t, "first", func(t *testing.T, n *fakeNode) {
		calls := map[string]<-chan error{}
		for _, name := range []string{"a", "bb", "missing", "large", "reserving", "ccc"} {
			calls[name] = n.start(t.Context(), write, name, 10)
		}
		for name, done := range calls {
			err := <-done
			if name == "missing" && (!errors.Is(err, errkind.NotFound) || !Answered(err)) || name != "missing" && err != nil {
				t.Errorf("%s: %v", name, err)
			}
		}
		if n.count(Bundle.Path()) != 1 || n.count(write.Path()) != busyThreshold+2 {
			t.Errorf("only the two with large replies should have gone again, but the requests were %q", n.paths)
		}
	})
}

func TestABundleThatFindsNoRoomIsSentSingly(t *testing.T) {
	withBusyNode(t, "first", func(t *testing.T, n *fakeNode) {
		n.server.bundles.replies.TryAcquire(budgetBytes)
		a, b := n.start(t.Context(), write, "a", 0), n.start(t.Context(), write, "b", 0)
		if err := errors.Join(<-a, <-b); err != nil || n.count(write.Path()) != busyThreshold+2 {
			t.Errorf("the requests were %q: %v", n.paths, err)
		}
	})
}

func TestManyRequestsAreSplitIntoBundlesThatANodeAccepts(t *testing.T) {
	for payload, bundles := range map[int]int{0: 2, smallFrameBytes - 100: 10, smallFrameBytes: 0} {
		withBusyNode(t, "first", func(t *testing.T, n *fakeNode) {
			var calls []<-chan error
			for i := range 100 {
				calls = append(calls, n.start(t.Context(), write, strconv.Itoa(i), payload))
			}
			for _, done := range calls {
				if err := <-done; err != nil {
					t.Fatal(err)
				}
			}
			if got := n.count(Bundle.Path()); got != bundles {
				t.Errorf("100 requests of %d bytes went in %d bundles, not %d", payload, got, bundles)
			}
		})
	}
}

func TestStalledWritesHoldUpWritesBrieflyAndReadsNotAtAll(t *testing.T) {
	withBusyNode(t, "stall", func(t *testing.T, n *fakeNode) {
		began := time.Now()
		a, b := n.start(t.Context(), write, "a", 0), n.start(t.Context(), write, "b", 0)
		if err := <-n.start(t.Context(), read, "c", 0); err != nil || time.Since(began) != serviceTime {
			t.Errorf("the read took %v: %v", time.Since(began), err)
		}
		if err := errors.Join(<-a, <-b); err != nil || time.Since(began) != maxBundleWait+serviceTime {
			t.Errorf("the writes took %v: %v", time.Since(began), err)
		}
	})
}

func TestACallerThatGivesUpTakesNobodyWithIt(t *testing.T) {
	for _, after := range []time.Duration{0, serviceTime * 3 / 2} { // before its bundle leaves, and after
		withBusyNode(t, "first", func(t *testing.T, n *fakeNode) {
			ctx, cancel := context.WithCancel(t.Context())
			quitter, other := n.start(ctx, write, "a", 0), n.start(t.Context(), write, "b", 0)
			time.Sleep(after)
			cancel()
			if err := <-quitter; !errors.Is(err, context.Canceled) {
				t.Errorf("the one that gave up got %v", err)
			}
			if err := <-other; err != nil {
				t.Errorf("the other got %v", err)
			}
		})
	}
}

func TestAFailedBundleIsNoAnswer(t *testing.T) {
	for name, want := range map[string]string{"stall": ErrSilent.Error(), "panic": "on purpose", "cut": "cut off"} {
		withBusyNode(t, "first", func(t *testing.T, n *fakeNode) {
			if name == "cut" {
				n.fail = errors.New(want)
			}
			for _, done := range []<-chan error{n.start(t.Context(), write, "a", 0), n.start(t.Context(), write, name, 0)} {
				if err := <-done; Answered(err) || !strings.Contains(err.Error(), want) {
					t.Errorf("beside %s: %v", name, err)
				}
			}
		})
	}
}

func TestWhatDoesNotBelongInABundleIsRefused(t *testing.T) {
	frame := Encode(0, &PutRequest{})
	send := func(routes []string, frames ...[]byte) (*BundleReply, error) {
		return Bundle.Call(t.Context(), newFakeNode().Bundler, time.Minute, 0, &BundleRequest{Bulk{Chunks: frames}, routes})
	}
	large := Encode(0, &PutRequest{Bulk: Bulk{Chunks: [][]byte{make([]byte, smallFrameBytes)}}})
	reply, err := send([]string{"bundle", "echo", "none", "write", "write", "write"}, frame, frame, frame, large, frame[:9], nil)
	if err != nil || !slices.Equal(reply.Statuses, slices.Repeat([]int{http.StatusBadRequest}, 6)) {
		t.Errorf("got %v, %v", reply, err)
	}
	for _, frames := range [][][]byte{slices.Repeat([][]byte{frame}, maxBundleRequests+1), {bytes.Repeat([]byte{1}, maxBundleFrameBytes)}} {
		if _, err := send(slices.Repeat([]string{"write"}, len(frames)), frames...); !errors.Is(err, errkind.Invalid) {
			t.Errorf("%d frames of %d bytes: %v", len(frames), len(frames[0]), err)
		}
	}
	if _, err := send([]string{"write"}); !errors.Is(err, errkind.Invalid) {
		t.Errorf("a route without a frame: %v", err)
	}
}

func TestOnlyAClientsSmallFetchesShareBundles(t *testing.T) {
	c := NewBundler(nil)
	for _, f := range []struct {
		req     SpansRequest
		bundled bool
	}{{SpansRequest{Bytes: 4 << 10}, true}, {SpansRequest{Bytes: 4 << 10, Alone: true}, false}, {SpansRequest{Bytes: smallFrameBytes}, false}} {
		if bundled := Fetch.queueOn(c, &f.req, 100) != nil; bundled != f.bundled {
			t.Errorf("%+v: bundled %v", f.req, bundled)
		}
	}
}
