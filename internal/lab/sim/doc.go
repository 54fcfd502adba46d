// Command sim runs seeds of the safety experiment so that each one replays exactly.
// `make sim` calls it, and docs/simulator.md says how to use it.
//
// The experiment runs in virtual time, but that fixes only the clock. The Go runtime
// still chooses at random among ready select cases, timers that are due together and
// the entries of a map, and it preempts goroutines by the real clock. So sim builds
// the test binary of package safety with a few lines of the runtime replaced
// (overlay.go), and gives each seed a process of its own with one processor and no
// garbage collector (runner.go). Nothing else is built that way.
//
// A failing seed is then shrunk to the fewest faults that still make it fail
// (shrink.go). The binary also records which statements of the protocols each seed
// reached, so that paths which are rarely or never taken show (coverage.go).
package main
