// Package reshare has the nodes give a version a new dealing, without any of them
// assembling its secret. [repair.Resharing] has the mathematics.
//
// One node is the [Coordinator] of an attempt, and every node has a [Participant]. Begin
// at batch.run in batch.go.
//
// # An attempt
//
//  1. Announce. The coordinator writes the new dealing's ID, design and holders into the
//     record, with the contributors: τ old holders that have σ points between them.
//  2. Contribute. Each contributor reads the record itself, makes its contribution, and
//     keeps that in memory (contributor.go).
//  3. Add up. Each new holder fetches its seat's part of every contribution, and stores the
//     sum under the coordinator's lease. It reads that back, and returns it under a mask.
//     Each old holder, as a witness, returns its old subshares under a mask (holder.go).
//  4. Check. The coordinator sees that the masked subshares are two dealings of one value.
//  5. Switch. One write makes the new dealing the version's, and fences the old one, which
//     the collector then erases (switch.go).
//
// A failed attempt leaves only new subshares that no record names, and the collector takes
// those too. The coordinator then tries again under a new ID, without what has failed.
//
// # Invariants
//
// These hold among nodes that follow the protocol. One that lies can write any record anyway.
//
//   - A contributor gives a node only the seat that a chosen record names for it. No
//     record names a node for two seats of a dealing.
//   - The coordinator sees subshares only under a mask, which it takes τ old seats to remove.
//   - A new subshare counts only if it was read back from the disk and passed the check. A
//     holder whose answer is lost has a seat that does not count, but it is of the same
//     dealing, because all holders ask for the contributions by their tags.
//   - The switch is conditional on the version's revision, which the announcement leaves
//     alone. Of two attempts that race, at most one switches.
//   - The switch leaves no fewer whole seats on live nodes than the witnesses showed, unless
//     n or need shrinks, and one more than need if n allows. It needs a lease above the fence, as a store does.
package reshare
