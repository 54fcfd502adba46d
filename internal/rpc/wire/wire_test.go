package wire

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/internal/rpc/pki"
)

type transport func(*http.Request) (*http.Response, error)

func (t transport) RoundTrip(r *http.Request) (*http.Response, error) { return t(r) }

func to(h http.Handler) transport {
	return func(r *http.Request) (*http.Response, error) {
		w := httptest.NewRecorder()
		h.ServeHTTP(w, r)
		return w.Result(), nil
	}
}

func newServer() *Server {
	return NewServer(func(*http.Request) (pki.Identity, error) { return pki.Identity{Name: "tester"}, nil })
}

func everyone[Req any](context.Context, *Caller, *Req) error { return nil }

var echo = Route[PutRequest, FetchReply]{name: "echo"}

func TestChunksAndEpochTravel(t *testing.T) {
	s := newServer()
	Handle(s, echo, everyone, func(_ context.Context, c *Caller, req *PutRequest) (*FetchReply, error) {
		if c.Epoch != 7 || req.Key.Name != "a" {
			t.Errorf("got epoch %d and key %v", c.Epoch, req.Key)
		}
		return &FetchReply{Bulk{Chunks: req.Chunks}}, nil
	})
	for _, chunks := range [][][]byte{{}, {{1}, nil, {2, 3}}, {bytes.Repeat([]byte{4}, 1<<20), nil, {5}}} {
		reply, err := echo.Call(t.Context(), to(s), time.Minute, 7, &PutRequest{Bulk: Bulk{Chunks: chunks}, Key: format.Key{Name: "a"}})
		if err != nil || !reflect.DeepEqual(reply.Chunks, chunks) {
			t.Fatalf("%d chunks came back changed: %v", len(chunks), err)
		}
	}
}

func TestARefusalKeepsItsKindAndStopsTheHandler(t *testing.T) {
	s := newServer()
	Handle(s, Map, func(context.Context, *Caller, *None) error { return errkind.Denied.Errorf("not you") },
		func(context.Context, *Caller, *None) (*MapReply, error) {
			t.Error("the handler ran")
			return &MapReply{}, nil
		})
	_, err := Map.Call(t.Context(), to(s), time.Minute, 0, &None{})
	if !errors.Is(err, errkind.Denied) || !Answered(err) || err.Error() != "not you" {
		t.Errorf("err = %v", err)
	}
}

func TestANewerProtocolIsRefusedByName(t *testing.T) {
	newer := transport(func(r *http.Request) (*http.Response, error) {
		r.URL.Path = "/v2/map"
		return to(newServer())(r)
	})
	_, err := Map.Call(t.Context(), newer, time.Minute, 0, &None{})
	if !errors.Is(err, errkind.Invalid) || !strings.Contains(err.Error(), `"v2"`) || !strings.Contains(err.Error(), "speaks v1") {
		t.Errorf("err = %v", err)
	}
}

type unread struct{ t *testing.T }

func (u unread) Read([]byte) (int, error) {
	u.t.Error("the body was read")
	return 0, io.EOF
}

func TestAnOversizedRequestIsRefusedUnread(t *testing.T) {
	s := newServer()
	Handle(s, echo, everyone, func(context.Context, *Caller, *PutRequest) (*FetchReply, error) { return &FetchReply{}, nil })
	for _, length := range []int64{-1, MaxFrameBytes + 1, 1 << 50} {
		r, w := httptest.NewRequest(http.MethodPost, echo.Path(), unread{t}), httptest.NewRecorder()
		r.ContentLength = length
		if s.ServeHTTP(w, r); w.Code != http.StatusBadRequest {
			t.Errorf("length %d: status %d", length, w.Code)
		}
	}
}

func TestBulkWaitsForMemoryAndRecordsDoNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, gate, inside := newServer(), make(chan struct{}), make(chan struct{}, 10)
		Handle(s, Fetch, everyone, func(ctx context.Context, c *Caller, req *SpansRequest) (*FetchReply, error) {
			err := c.Reserve(ctx, req.Bytes)
			inside <- struct{}{}
			<-gate
			return &FetchReply{}, err
		})
		for _, bytes := range []int64{budgetBytes / 2, budgetBytes / 2, budgetBytes / 2, 100} {
			go Fetch.Call(t.Context(), to(s), time.Minute, 0, &SpansRequest{Bytes: bytes}) //nolint:errcheck // only admission counts
			synctest.Wait()
		}
		if len(inside) != 3 {
			t.Errorf("%d requests were admitted, want two large ones and the small one", len(inside))
		}
		close(gate)
		if synctest.Wait(); len(inside) != 4 {
			t.Error("the waiting request was never admitted")
		}
	})
}

func TestSilenceEndsACallAndSlownessDoesNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		req := &PutRequest{Bulk: Bulk{Chunks: [][]byte{make([]byte, 1<<20)}}}
		var body io.Reader
		reading := func(maxReads int) transport {
			return func(r *http.Request) (*http.Response, error) {
				body = r.Body
				for range maxReads {
					time.Sleep(time.Second / 2)
					if _, err := io.CopyN(io.Discard, r.Body, 64<<10); err != nil {
						w := httptest.NewRecorder()
						frame, size := encode(0, &FetchReply{})
						writeAnswer(r.Context(), w, http.StatusOK, frame, size, func() {})
						return w.Result(), r.Context().Err()
					}
				}
				<-r.Context().Done()
				return nil, r.Context().Err()
			}
		}
		if _, err := echo.Call(t.Context(), reading(100), time.Second, 0, req); err != nil {
			t.Errorf("over a slow link: %v", err)
		}
		if _, err := echo.Call(t.Context(), reading(3), time.Second, 0, req); !errors.Is(err, ErrSilent) {
			t.Errorf("over a stalled link: %v", err)
		}
		if n, _ := body.Read(make([]byte, 1)); n > 0 {
			t.Error("the transport can still read chunks that the caller has taken back")
		}
	})
}

func FuzzFrame(f *testing.F) {
	put, _ := encode(3, &PutRequest{Bulk: Bulk{Chunks: [][]byte{{1, 2}, nil}}, Key: format.Key{Bucket: 1, Name: "a"}, Spans: []format.Span{{Count: 2}}})
	step, _ := encode(3, &StepRequest{Request: register.Request{Op: register.Accept, Value: register.Value{Recent: []register.Ballot{{Count: 1}}}}})
	f.Add(slices.Concat(put...))
	f.Add(slices.Concat(step...))
	f.Add(binary.BigEndian.AppendUint64(make([]byte, 8), 1<<64-1))
	f.Fuzz(func(t *testing.T, frame []byte) {
		survives[PutRequest](t, frame)
		survives[StepRequest](t, frame)
		survives[ScanReply](t, frame)
		survives[NodeStatus](t, frame)
	})
}

// survives checks that what decodes, encodes to something that decodes to the same.
func survives[T any](t *testing.T, frame []byte) {
	var encodings [2][]byte
	for i := range encodings {
		message := new(T)
		epoch, err := readFrame(bytes.NewReader(frame), int64(len(frame)), message)
		if err != nil && i == 0 {
			return
		} else if err != nil {
			t.Fatalf("%T: %v", message, err)
		}
		parts, _ := encode(epoch, message)
		frame = slices.Concat(parts...)
		encodings[i] = frame
	}
	if !bytes.Equal(encodings[0], encodings[1]) {
		t.Fatalf("%x became %x", encodings[0], encodings[1])
	}
}
