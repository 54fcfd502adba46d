// Package benchcmd is `strew bench`, the command line of package bench.
//
// command.go has the flags and the table of results. setup.go prepares the targets that
// are timed and removes them afterwards: a cluster, and on request the same cluster with
// failed nodes, the bare disk and S3 endpoints.
package benchcmd
