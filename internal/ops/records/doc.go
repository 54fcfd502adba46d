// Package records reads, writes and lists records over the network.
//
// Each name has a register on g replicas. Package register is its protocol, as a
// pure state machine. This package carries the messages, and adds the timeouts
// and the retries. Begin at [Write], and go on to [Read] and [List].
//
// # Writing
//
//  1. Prepare: send a new ballot to all g replicas. Once w have promised it,
//     their replies show the current value.
//  2. Change: call the caller's [Change] on that value.
//  3. Accept: send the result to all g replicas. Once w have accepted it, it is
//     chosen. This is the commit point.
//  4. Mark: tell each replica that accepted the value that it is chosen, so that
//     a read needs only one round trip.
//  5. Wait a bounded time for the slower replicas, and name those that are behind.
//
// Steps 1 to 4 are one attempt, of three round trips. An attempt that is outbid
// or lacks a quorum is followed by another, with a higher ballot.
//
// # Reading
//
//  1. Query r replicas, and others if those fail, are slow or disagree.
//  2. If a value is marked chosen and r replicas have nothing later, return it.
//  3. Otherwise a write is probably under way. Pause, and query once more.
//  4. If that does not settle it either, the write was interrupted. Complete it
//     by a write that changes nothing.
//
// # Invariants
//
//   - A change takes effect at most once. A value lists its latest changes, so a
//     retry can see whether an earlier attempt succeeded.
//   - A write that has sent its change in an accept, and cannot learn the outcome,
//     fails as [errkind.Uncertain]. After any other error it never takes effect.
//   - A read returns only a chosen value.
//   - An attempt or a query uses one map, so replies from different epochs never
//     form one quorum. A later map makes the operation start over.
//   - Timing decides how long to wait and whom to ask, never which value is chosen.
package records
