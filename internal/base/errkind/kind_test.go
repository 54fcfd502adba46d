package errkind_test

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"testing"

	"github.com/strew/strew/internal/base/errkind"
)

func TestTheOutermostKindIsTheOnlyKind(t *testing.T) {
	cause := &fs.PathError{Op: "read", Path: "x", Err: io.EOF}
	inner := errkind.NotFound.Wrap(cause)
	err := fmt.Errorf("get: %w", errkind.Unavailable.Errorf("seat 2: %w", inner))

	if got := errkind.Of(err); got != errkind.Unavailable {
		t.Errorf("KindOf = %d", got)
	}
	if !errors.Is(err, errkind.Unavailable) || errors.Is(err, errkind.NotFound) {
		t.Error("errors.Is must see the outer kind alone")
	}
	var path *fs.PathError
	if !errors.Is(err, io.EOF) || !errors.As(err, &path) {
		t.Error("the cause must stay visible")
	}
	if want := "get: seat 2: read x: EOF"; err.Error() != want {
		t.Errorf("text = %q, want %q", err, want)
	}
	if got := errkind.Of(io.EOF); got != errkind.Other {
		t.Errorf("KindOf(plain error) = %d", got)
	}
}
