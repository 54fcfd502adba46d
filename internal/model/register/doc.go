// Package register is the protocol that keeps one name's record on g replicas: a
// compare-and-swap register in the style of CASPaxos (Rystsov, 2018), with any quorums
// r + w = g + 1 and 2w > g.
//
// It is a pure state machine. [Step] is a replica, and [Write] and [Settle] are a
// client's write and read. The caller carries the messages, keeps time, and syncs a
// replica's new [State] before it sends the reply. Messages may be lost, repeated,
// delayed and reordered. Begin with replica.go; scenario_test.go plays out the hard
// cases, and simulator_test.go checks random runs for linearizability.
//
// # A write
//
//  1. Prepare. The client sends a new [Ballot]. A replica refuses it if it is below
//     its promise or its floor. Otherwise it promises the ballot and reports its state.
//  2. Propose. With w promises, the client takes the value with the highest accepted
//     ballot. If that lists one of its own earlier attempts, it proposes the value as
//     it is. Otherwise it applies its [Change].
//  3. Accept. A replica takes the proposal unless its promise or floor is now above
//     the ballot. Once w replicas have taken it, the value is chosen.
//  4. Mark. The client tells those replicas that the value is chosen. That only spares
//     later reads a write, so a [Write] is done without it. Package records waits a
//     bounded time for the marks all the same, to leave the record healthy.
//
// An attempt that is outbid starts again at step 1 with a higher ballot. If the change
// declines a value that is known to be chosen, and the write has proposed nothing yet,
// it ends at step 2.
//
// # A read
//
//  1. Query replicas.
//  2. Take the latest value that is marked chosen, if r replicas have accepted nothing
//     later.
//  3. If there is none, run a write that changes nothing. It completes or supersedes
//     the write that was interrupted.
//
// # Dropping a tombstone
//
// A delete writes a value without a record. A floor is one ballot for all the names of
// a partition on one replica, and lets the replica forget such a value:
//
//  1. Bring the chosen tombstone to the replicas that have an older value, with Learn.
//  2. Raise every replica's floor above the tombstone's [State.Ceiling].
//  3. Query all g replicas. If [Droppable] holds, send them Drop.
//
// # Invariants
//
//   - Any w replicas overlap any other w, and any r. While a partition changes nodes,
//     an operation needs a quorum of both groups in its [Config].
//   - No two attempts share a ballot. Clocks only make a first attempt likely to win.
//   - A replica's promise is never below its accepted ballot, and it accepts no
//     proposal below its promise or its floor. So no late message revives a dropped name.
//   - A change takes effect at most once. A value lists its last [MaxRecent] changes,
//     and a write that cannot tell from those ends as [Forgotten].
//   - The fence of the chosen value never falls, even when a tombstone is dropped.
//   - An empty replica does not vouch for a live record in a read, as it may have
//     dropped a later tombstone. The exception is a change of group, during which
//     nothing is dropped.
package register
