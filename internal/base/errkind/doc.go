// Package errkind names the few kinds of error that callers act on. Each kind is
// one exit code of the command line, and keeps its kind across the network.
//
// Make an error with [Kind.Errorf] or [Kind.Wrap], and test for a kind with errors.Is
// or [Of]. An error has one kind: the outermost that it was given.
package errkind
