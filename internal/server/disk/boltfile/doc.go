// Package boltfile uses bbolt files without trusting them.
//
// bbolt follows whatever offsets it finds, so a damaged page makes it return other
// bytes, panic, or recurse until the process dies. This package therefore reads the
// files itself. An [Image] is a file as one commit left it, and checks every offset
// that it follows. A [Writer] commits through bbolt, but only after a [PathChecker]
// has checked each page that bbolt will touch. Begin with image.go.
//
// Any access to a mapped file can raise a memory fault, so reading needs a recover in
// any case. Damage is reported the same way: functions that return no error panic
// through [Fail], and their callers run under [Guard].
//
// Functions with "Leniently" in their names skip damage where the others fail. They
// are for saving what is left of a file.
package boltfile
