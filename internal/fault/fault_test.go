package fault_test

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"testing"

	"github.com/strew/strew/internal/fault"
)

func TestTheOutermostKindIsTheOnlyKind(t *testing.T) {
	cause := &fs.PathError{Op: "read", Path: "x", Err: io.EOF}
	inner := fault.NotFound.Wrap(cause)
	err := fmt.Errorf("get: %w", fault.Unavailable.Errorf("seat 2: %w", inner))

	if got := fault.KindOf(err); got != fault.Unavailable {
		t.Errorf("KindOf = %d", got)
	}
	if !errors.Is(err, fault.Unavailable) || errors.Is(err, fault.NotFound) {
		t.Error("errors.Is must see the outer kind alone")
	}
	var path *fs.PathError
	if !errors.Is(err, io.EOF) || !errors.As(err, &path) {
		t.Error("the cause must stay visible")
	}
	if want := "get: seat 2: read x: EOF"; err.Error() != want {
		t.Errorf("text = %q, want %q", err, want)
	}
	if got := fault.KindOf(io.EOF); got != fault.Other {
		t.Errorf("KindOf(plain error) = %d", got)
	}
}
