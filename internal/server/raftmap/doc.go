// Package raftmap agrees on the map, with etcd's raft. Every node runs a [Member]. The
// map's voters are raft's members, and raft knows them by their store IDs, so a node
// with a new store is a new member.
//
// A log entry is a whole map. The log is compacted as it is applied, so a member's whole
// state is one small value, which it saves in one write (state.go).
//
// One goroutine owns all of a Member's state. Begin with its loop, in loop.go.
//
// # Founding (founding.go)
//
//  1. The voters of a generation's first map are its founders. Each derives the same
//     snapshot from that map, so they start as one group without exchanging a message.
//  2. Any other node starts empty. It can vote but not campaign, and waits for the
//     leader's snapshot.
//  3. If the majority is gone for good, an admin forces a map of the next generation on
//     the nodes. A member that sees one drops its state, and begins again at step 1.
//
// # Proposing (propose.go, leader.go, persist.go)
//
//  1. [Member.Propose] checks that the map can follow the node's own.
//  2. The member sends it to the leader, and repeats that until the outcome is known.
//  3. The leader appends it to the log, once invariant 4 allows.
//  4. Each member applies the committed map, saves its state, and hands the map to its node.
//  5. The proposer compares the digest of the map that took the epoch with its own.
//
// # Changing the voters (membership.go)
//
// The leader moves raft's membership toward the applied map's voters, one step at a time:
//
//  1. A new voter of the map joins as a learner.
//  2. It becomes a voter of raft once it has caught up.
//  3. A voter that the map has dropped is removed, after the new ones can vote. If it is dead,
//     as is a store whose node has another, it is removed before they can.
//
// A leader that a map drops hands over the leadership first. [Member.Vote] tells a node
// whether these steps are done for it.
//
// # Invariants
//
//  1. One map for each epoch. A committed map is applied only if its epoch is the next, so
//     a rival or a repeat has no effect.
//  2. Save before sending. No message leaves, and no map reaches the node, until the state
//     behind it is on disk. After a failed save, the member goes back to its last saved state.
//  3. Groups never mix. Every message and saved state carries its group's origin and
//     generation, and a message of another group is dropped.
//  4. The applied map's voters include a majority of raft's voters. So the nodes that a map
//     drops can be switched off the moment that it is applied.
//  5. A member whose state contradicts the leader's stops taking part; see [Member.Err].
package raftmap
