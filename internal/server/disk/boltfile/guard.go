// Package boltfile uses bbolt files without trusting them.
//
// bbolt follows whatever offsets it finds: a damaged page makes it return other
// bytes, panic, or recurse until the process dies. So files are read here, by
// an [Image] that checks every step, and a [Writer] lets bbolt at a page only
// after the same checks.
//
// A mapped file can fault on any access, so reading needs a recover in any
// case. Damage is reported the same way: functions that take no error panic
// through [Fail], and their callers run under [Guard].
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

// Guard runs read, and turns a [Fail] or a fault in a mapping into an error.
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
