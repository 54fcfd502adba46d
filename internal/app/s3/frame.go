package s3

import (
	"errors"
	"io"
	"time"

	"github.com/gofiber/fiber/v3"
	"github.com/versity/versitygw/s3api/utils"
	"github.com/versity/versitygw/s3err"
)

// chunkedLength is fasthttp's Content-Length for Transfer-Encoding: chunked.
const chunkedLength = -1

// maxDiscarded is how much of a refused upload is read all the same. A client
// that is cut off while it sends sees a broken connection, and not the reason.
const maxDiscarded = 128 << 20

// frameBody puts a rawBody under the readers that versitygw stacks. It also makes sure
// that the unread part of a body is not taken for the connection's next request.
func frameBody(c fiber.Ctx) error {
	r := &c.RequestCtx().Request
	// The time for the headers no longer applies.
	if err := c.RequestCtx().Conn().SetReadDeadline(time.Time{}); err != nil {
		return err
	}
	connOf(c.RequestCtx()).cancelCloseOnStop()
	if !carriesData(r) || r.BodyStream() == nil {
		if r.Header.ContentLength() == chunkedLength {
			c.Response().SetConnectionClose()
		}
		return c.Next()
	}

	raw := &rawBody{stream: r.BodyStream(), length: int64(r.Header.ContentLength())}
	utils.ContextKeyBodyReader.Set(c, raw)
	switch payload := c.Get("X-Amz-Content-Sha256"); {
	case !utils.IsStreamingPayload(payload) || utils.IsPresignedURLAuth(c):
		c.Locals(plainBody{}, raw)
	case !utils.IsUnsignedStreamingPayload(payload):
		utils.ContextKeyBodyReader.Set(c, signedChunks{raw})
	}
	err := c.Next()
	if authentic(c) && r.BodyStream() == raw.stream { // fasthttp recycles a stream that it has read itself
		_, _ = io.CopyN(io.Discard, raw, maxDiscarded)
	}
	if raw.length == chunkedLength && raw.err != io.EOF { //nolint:errorlint // it is never wrapped
		c.Response().SetConnectionClose()
	}
	return err
}

// signatureVerified is the key that marks an authentic request.
type signatureVerified struct{}

// authentic reports whether a request's signature has been found to hold.
func authentic(c fiber.Ctx) bool { return c.Locals(signatureVerified{}) != nil }

// plainBody is the key of a request's rawBody, if that is the data itself and not chunks of it.
type plainBody struct{}

// A rawBody is a request's body as it arrives. It ends only where it was said to.
type rawBody struct {
	stream io.Reader
	length int64
	read   int64
	err    error
}

// Read fills p, since the hashes above it pay for each call.
func (b *rawBody) Read(p []byte) (n int, err error) {
	if b.err != nil {
		return 0, b.err
	}
	for n < len(p) && b.err == nil {
		var more int
		more, b.err = b.stream.Read(p[n:])
		n += more
	}
	b.read += int64(n)
	if b.err != nil && (!errors.Is(b.err, io.EOF) || b.read < b.length) {
		b.err = s3err.GetAPIError(s3err.ErrIncompleteBody)
	}
	return n, b.err
}

// signedChunks is a body that must be ended by its own last, empty chunk. If it
// merely stopped, versitygw would not check the signature of the chunk before.
type signedChunks struct{ raw *rawBody }

func (s signedChunks) Read(p []byte) (int, error) {
	n, err := s.raw.Read(p)
	switch {
	case !errors.Is(err, io.EOF):
		return n, err
	case n > 0:
		return n, nil
	}
	return 0, s3err.GetAPIError(s3err.ErrIncompleteBody)
}
