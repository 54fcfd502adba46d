package offline

import (
	"io"
	"net/http"
	"strconv"

	"github.com/strew/strew/internal/base/buffer"
)

// inProcess is a transport that calls a handler.
type inProcess struct{ http.Handler }

func (t inProcess) RoundTrip(req *http.Request) (*http.Response, error) {
	w := &response{Response: http.Response{Header: http.Header{}}}
	t.ServeHTTP(w, req)
	w.Body = w
	w.ContentLength = int64(len(w.unread))
	return &w.Response, nil
}

// A response is written by the handler, and is then its own body.
type response struct {
	http.Response
	room, unread []byte
}

func (w *response) Header() http.Header { return w.Response.Header }

// WriteHeader takes all the room at once. Growing would leave more garbage than there is data.
func (w *response) WriteHeader(status int) {
	length, _ := strconv.Atoi(w.Header().Get("Content-Length")) // 0 if there is none
	w.StatusCode = status
	w.room = buffer.Get(length)
	w.unread = w.room[:0]
}

func (w *response) Write(p []byte) (int, error) {
	w.unread = append(w.unread, p...)
	return len(p), nil
}

func (w *response) Read(p []byte) (int, error) {
	if len(w.unread) == 0 {
		return 0, io.EOF
	}
	n := copy(p, w.unread)
	w.unread = w.unread[n:]
	return n, nil
}

func (w *response) Close() error {
	buffer.Put(w.room)
	w.room, w.unread = nil, nil
	return nil
}
