// Package convert is what a node does when it is asked to give a version a new dealing,
// and with it perhaps other holders or another plan. It works on ciphertext alone, and
// leaves the secret to package reshare. Callers ask for it with [objects.Convert].
//
// Begin at conversion.run, in converter.go.
//
// # Steps
//
//  1. Read the record, and check the revision and the target (target.go).
//  2. Send the target's holders the pieces that they lack, under a lease, as a store does.
//     If m stays and n does not shrink, only a holder that is new to its seat lacks any
//     (pieces.go). Otherwise recode: regroup the sealed chunks, code them again under new
//     upload IDs, and read the result back (recode.go).
//  3. Reshare the secret onto the target's holders.
//  4. Switch: one write of the record names both the new dealing and the new pieces, and
//     fences the old lease. Within that write, confirm the pieces (confirm.go).
//
// # Checking without the key
//
// A chunk may be wrong under a valid checksum, and only the seal would show that for
// certain. So the old pieces are fetched from every holder that answers, and must agree
// under the code. With m + 2 of them, one wrong piece is found and passed over. With just m
// there is nothing to check them against.
//
// After a recoding, the new pieces are fetched back from their holders. They must all agree,
// and decode to sealed chunks that have the same hash as the old ones. A holder that cannot
// give its piece back does not count. What it may have is as unchecked as the piece of any store.
//
// # Invariants
//
//   - Nothing that readers use changes before the switch. What a failed conversion has
//     sent is left to the collector.
//   - At the switch, the new pieces are confirmed under a lease above the fence, and the
//     version's Lease covers them.
//   - At the switch, as many seats are whole as a fresh store would wait for, if the pieces
//     that stay where they are count as whole. A holder that fails is dropped, and repair
//     fills its seat later.
//   - A recoding needs as many whole seats as the resharing does, so it uses up no spare one.
//   - A move costs no piece: a holder that replaces another has all of that one's.
//   - Pieces are held one step at a time, within one budget for the node (steps.go).
//     Records have a budget of their own (recordbudget.go).
package convert
