package wire

import (
	"errors"
	"net/http"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
)

// A Problem is a node's refusal. Unlike any other error of a call, it shows
// that the node is there.
type Problem struct {
	Kind errkind.Kind `cbor:"1,keyasint"`
	Text string       `cbor:"2,keyasint"`
	Map  []byte       `cbor:"3,keyasint,omitempty"` // the node's, if the request's epoch is out of date
}

func (p *Problem) Error() string { return p.Text }

// Unwrap gives the problem its kind.
func (p *Problem) Unwrap() error { return p.Kind }

// Outdated returns the refusal of a request from before the map m.
func Outdated(m *cluster.Map) error {
	return &Problem{Kind: errkind.Unavailable, Text: "the map has changed", Map: m.Encode()}
}

// ErrExpired is the answer of a node whose own certificate has expired, on the
// connections that were made before.
var ErrExpired = &Problem{Kind: errkind.Unavailable, Text: "its certificate has expired"}

// IsExpired reports whether a node answered with ErrExpired.
func IsExpired(err error) bool {
	p, ok := errors.AsType[*Problem](err)
	return ok && p.Text == ErrExpired.Text
}

// Answered reports whether the node itself answered a call, with a reply or a refusal.
func Answered(err error) bool {
	_, ok := errors.AsType[*Problem](err)
	return ok || err == nil
}

// problemOf returns the refusal that carries a handler's error to the caller.
func problemOf(err error) *Problem {
	if p, ok := err.(*Problem); ok { //nolint:errorlint // a wrapped one is another node's, and its map is not ours to hand over
		return p
	}
	return &Problem{Kind: errkind.Of(err), Text: err.Error()}
}

func (p *Problem) status() int {
	switch p.Kind {
	case errkind.Invalid:
		return http.StatusBadRequest
	case errkind.Denied:
		return http.StatusForbidden
	case errkind.Condition, errkind.NotFound:
		return http.StatusConflict
	case errkind.Unavailable:
		return http.StatusServiceUnavailable
	default:
		return http.StatusInternalServerError
	}
}

// ItemProblem returns the problem that carries the error of one element of a request, or
// nil if there is none.
func ItemProblem(err error) *Problem {
	if err == nil {
		return nil
	}
	return &Problem{Kind: errkind.Of(err), Text: err.Error()}
}

// Err returns the problem as an error, which is nil for a nil problem.
func (p *Problem) Err() error {
	if p == nil {
		return nil
	}
	return p
}
