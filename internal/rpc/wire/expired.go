package wire

import (
	"errors"

	"github.com/strew/strew/internal/base/errkind"
)

// ErrExpired is the answer of a node whose own certificate has expired, on the
// connections that were made before.
var ErrExpired = &Problem{Kind: errkind.Unavailable, Text: "its certificate has expired"}

// IsExpired reports whether a node answered with ErrExpired.
func IsExpired(err error) bool {
	p, ok := errors.AsType[*Problem](err)
	return ok && p.Text == ErrExpired.Text
}
