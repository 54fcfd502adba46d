// Package memory runs the real nodes and clients in one process, on a network,
// disks and clocks that can be broken. It opens no socket and syncs nothing.
//
// Everything in it waits on channels and timers, so a cluster that is started
// inside a testing/synctest bubble runs in virtual time; package rigtest does
// that. The Go scheduler is not seeded, so no run repeats exactly.
package memory
