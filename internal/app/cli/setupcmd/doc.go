// Package setupcmd has the commands that make clusters:
//
//   - `strew local` (local.go, up.go, add.go) controls a cluster of package localcluster.
//   - `strew demo` (demo.go) breaks and repairs a throw-away one, step by step.
//   - `strew cluster init` (init.go) writes the files for real hosts. complete.go issues
//     again those that were lost.
//
// [Commands] returns the first two and [Init] the third. [ParseNodes] reads the
// NAME=HOST:PORT arguments that other cluster commands take too.
package setupcmd
