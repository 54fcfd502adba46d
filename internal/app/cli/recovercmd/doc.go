// Package recovercmd is `strew recover`, which gets objects out of the data directories
// of stopped nodes. Package offline reads the directories. command.go has the flags and
// the exit code, and extract.go lays out the folder that the objects are written to.
//
// `strew cluster recover`, which is for a cluster that still runs, is in package cli.
package recovercmd
