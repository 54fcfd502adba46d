// Package wait has the ways of waiting that also work in virtual time.
//
// The simulator runs nodes and clients under [testing/synctest], whose clock moves
// only while every goroutine is blocked on a channel or a timer. A goroutine that
// waits for a [sync.Mutex] does not count as blocked. So a lock that is held across
// the disk or the network must be a [Mutex] of this package, or the clock would stop.
package wait
