package boltfile

import (
	"errors"
	"fmt"
	"runtime/debug"
)

// ErrDamaged marks every error that says a file's bytes are wrong.
var ErrDamaged = errors.New("the file is damaged")

type failure struct{ error }

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrDamaged, fmt.Sprintf(format, args...))
}

// Fail reports damage to the enclosing [Guard]. The text must hold no stored bytes.
func Fail(format string, args ...any) { panic(failure{damaged(format, args...)}) }

// Guard runs read, and turns a [Fail] or a memory fault in a mapping into an error.
// Any other panic is a bug, and passes through.
func Guard(read func()) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		switch p := recover().(type) {
		case nil:
		case failure:
			err = p.error
		case interface{ Addr() uintptr }:
			err = damaged("a page cannot be read")
		default:
			panic(p)
		}
	}()
	read()
	return nil
}
