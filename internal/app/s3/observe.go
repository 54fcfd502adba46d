package s3

import (
	"cmp"
	"errors"
	"net/http"
	"time"

	"github.com/gofiber/fiber/v3"
	"github.com/versity/versitygw/s3err"
)

// A Request is one that has been answered, though the data of a get has yet to follow.
type Request struct {
	Action  string // one of a fixed set, such as "s3_PutObject"
	Status  int
	Elapsed time.Duration
}

// An observer is a versitygw metrics.Manager.
type observer func(Request)

func (o observer) Send(c fiber.Ctx, err error, action string, _ int64, status int) {
	if o == nil {
		return
	}
	if refusal, ok := errors.AsType[s3err.S3Error](err); ok {
		status = refusal.StatusCode()
	} else if err != nil {
		status = http.StatusInternalServerError
	}
	o(Request{Action: action, Status: cmp.Or(status, http.StatusOK), Elapsed: time.Since(c.RequestCtx().Time())})
}

func (observer) Close() {}
