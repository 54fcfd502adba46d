package errkind

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
)

// A Kind is a class of error. Its value is the exit code, which is promised.
// Test for one with errors.Is.
type Kind uint8

// The kinds of error.
const (
	Other       Kind = 1 // any other error
	Invalid     Kind = 2 // wrong usage or input
	NotFound    Kind = 3 // no such object, bucket or node
	Unavailable Kind = 4 // too few nodes answered; nothing changed
	Damaged     Kind = 5 // damaged beyond repair
	Condition   Kind = 6 // the condition did not hold
	CheckFailed Kind = 7 // a check failed, or the target is out of reach
	Denied      Kind = 8 // not allowed
	Uncertain   Kind = 9 // the write may or may not have happened
)

func (k Kind) Error() string {
	switch k {
	case Invalid:
		return "wrong usage or input"
	case NotFound:
		return "not found"
	case Unavailable:
		return "too few nodes answered"
	case Damaged:
		return "damaged"
	case Condition:
		return "the condition did not hold"
	case CheckFailed:
		return "a check failed"
	case Denied:
		return "not allowed"
	case Uncertain:
		return "the write may or may not have happened"
	default:
		return "failed"
	}
}

// Errorf formats an error of this kind. The kind adds nothing to the text, and
// hides the kind of any error wrapped with %w, so that an error has one kind.
func (k Kind) Errorf(format string, args ...any) error {
	return k.Wrap(fmt.Errorf(format, args...))
}

// Wrap gives err this kind. It returns nil for nil.
func (k Kind) Wrap(err error) error {
	if err == nil {
		return nil
	}
	return &kinded{kind: k, cause: err}
}

// Of returns the kind of a non-nil error; Other if it was given none.
func Of(err error) Kind {
	kind := Other
	errors.As(err, &kind)
	return kind
}

type kinded struct {
	kind  Kind
	cause error
}

func (e *kinded) Error() string { return e.cause.Error() }

// Is answers for kinds itself and passes every other question to the cause.
// There is no Unwrap, because errors.Is would then find the cause's kind too.
func (e *kinded) Is(target error) bool {
	if kind, ok := target.(Kind); ok {
		return kind == e.kind
	}
	return errors.Is(e.cause, target)
}

func (e *kinded) As(target any) bool {
	if kind, ok := target.(*Kind); ok {
		*kind = e.kind
		return true
	}
	return errors.As(e.cause, target)
}

// WithoutPath returns the cause of a file's error, for a message that names the file itself.
func WithoutPath(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return e.Err
	}
	if e, ok := errors.AsType[*os.LinkError](err); ok {
		return e.Err
	}
	return err
}
