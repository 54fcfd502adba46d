package wire

import (
	"bytes"
	"io"
	"net"
	"slices"
	"sync"
)

// A bodySource lets net/http read a request's frame, until it is closed. net/http may go
// on reading a body after the call has failed, when the caller has reused the chunks.
type bodySource struct {
	frame    net.Buffers
	observer observer

	mu     sync.Mutex // held during each read, so that none outlasts close
	closed bool
}

// open returns a body that starts at the beginning of the frame. net/http calls it again
// to repeat the request.
func (s *bodySource) open() (io.ReadCloser, error) {
	if len(s.frame) == 1 {
		// These bytes are the call's own, so they need no guard. And net/http sends a body
		// of a type that it knows in one packet with the header.
		return io.NopCloser(bytes.NewReader(s.frame[0])), nil
	}
	return &requestBody{source: s, unread: slices.Clone(s.frame)}, nil
}

func (s *bodySource) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
}

// A requestBody is one reading of a bodySource.
type requestBody struct {
	source *bodySource
	unread net.Buffers
}

func (b *requestBody) Read(p []byte) (int, error) {
	b.source.mu.Lock()
	defer b.source.mu.Unlock()
	if b.source.closed {
		return 0, io.ErrClosedPipe
	}
	b.source.observer.noteLocalProgress()
	return b.unread.Read(p)
}

func (*requestBody) Close() error { return nil }

// A replyBody tells an observer of the bytes of a reply as they arrive.
type replyBody struct {
	io.Reader
	observer observer
}

func (b replyBody) Read(p []byte) (int, error) {
	n, err := b.Reader.Read(p)
	if n > 0 {
		b.observer.noteReplyBytes(n)
	}
	return n, err
}
