package s3

import (
	"errors"
	"io"
	"net"
	"net/http"

	"github.com/valyala/fasthttp"
	"github.com/versity/versitygw/s3err"
)

// An errorHandler answers what could not be read as a request.
type errorHandler = func(*fasthttp.RequestCtx, error)

// asBadRequest wraps versitygw's handler, which answers most unreadable requests with a
// 500, so that they get a 400.
func asBadRequest(inner errorHandler) errorHandler {
	return func(x *fasthttp.RequestCtx, err error) {
		if _, ok := errors.AsType[net.Error](err); ok {
			// A client that has yet to use its connection would take an answer for that of its first request.
			_ = x.Conn().Close() // it is broken or idle
			return
		}
		inner(x, err)
		if x.Response.StatusCode() != http.StatusInternalServerError {
			return
		}
		answer := s3err.GetAPIError(s3err.ErrCannotParseHTTPRequest)
		if errors.Is(err, io.ErrUnexpectedEOF) {
			answer = s3err.GetAPIError(s3err.ErrIncompleteBody)
		}
		x.SetStatusCode(answer.StatusCode())
		x.SetBody(answer.XMLBody("", ""))
	}
}
