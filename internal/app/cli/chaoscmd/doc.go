// Package chaoscmd is `strew chaos`, the command line of package simulate.
//
// Each experiment has a file, availability.go or safety.go, that turns flags into
// options, runs it and prints the result. command.go has the flags that they share.
// Package report makes the pages of --report.
package chaoscmd
