// Package objects stores, gets and removes objects. An object is a record, which
// package records keeps on its replicas, and the seats that the record names,
// which package seats keeps on their holders. This package joins the two.
//
// Begin at [Store], in store.go. Its commit is in commit.go.
//
// The letters are a plan's, as in docs/glossary.md. A version has n seats, each with
// one piece, and any m pieces rebuild the data. Need is the number of seats that a read
// takes. Ack is the number that a store waits for: usually need + 1. A record has g
// replicas, of which a write needs w and a read r.
//
// # Storing
//
//  1. Place: choose the holders of a new version.
//  2. Seal: encrypt the data under a fresh key, chunk by chunk.
//  3. Disperse: code the chunks into n pieces, and share the key.
//  4. Send: give each holder its seat. No reader can see the version yet.
//  5. Commit: write the record that names the version. Between that write's
//     prepare and its accept, confirm that enough seats are on disk.
//
// Steps 2 to 4 are a pipeline, so the object is never in memory as a whole. Under
// the share scheme the value itself is shared, and nothing is sealed. Under
// replicate there are no seats, and the value travels in the record.
//
// The store takes effect when w replicas have accepted the record, which happens
// only after ack seats are on disk. It is acknowledged after a further bounded
// wait for the other replicas. Holders and replicas that still lack their part
// are named in [Stored.Lacking], and are left to repair. If the bucket's plan
// changed during the upload, Store first asks the nodes to convert the version.
//
// While too few nodes are up for the plan, a store takes the plan's fallback if it has
// one (fallback.go). The version then has a smaller m, and still a seat to spare.
//
// # Lease and fence
//
// Until the commit, the seats look like garbage, as no record names them. The
// upload marks them with a lease, which is a ballot, and keeps renewing it. The
// register has a fence, which is a ballot that never falls. A collector may remove
// seats only after a write has raised the fence to their lease or above, and a
// commit needs a lease above the fence. Both are writes to the same register, so
// one of them comes first:
//
//   - If it is the commit, the collector sees a record that names the seats.
//   - If it is the collector, the commit sees the fence. It takes a new lease, and
//     goes on only if the holders still have enough seats under that.
//
// So a collector that is too early can make a store fail, but never takes the
// seats of one that was acknowledged.
//
// # Other operations
//
// [Get] reads the record and then the seats. [Remove] takes the version out of the
// record, and leaves its seats to the collector. [Revise] changes how a version is kept,
// and leaves what its users see alone. So does [Convert], which is the only way to a new
// dealing or another plan. It asks a node, which does the work in package convert.
package objects
