// Package seats moves the data of a version between a process and its holders.
//
// A seat is what one holder keeps: one piece of the data and some subshares of the
// key. An [Upload] writes seats, and a [Source] reads them. Neither touches the
// record that names them; package objects joins the two.
//
// # Storing
//
//  1. [Place] chooses the n holders.
//  2. [Deal] splits the key into subshares.
//  3. [Upload.Disperse] seals the data chunk by chunk, codes each group of m chunks
//     into n, and collects the results in segments.
//  4. [Upload.Send] sends each [Segment], as one request to every holder. A holder
//     replies once the chunks are on its disk.
//  5. [Upload.Confirm] waits for the replies, and checks that at least ack seats
//     are whole. The caller may then commit the version.
//
// A holder that fails or stalls on the first segment gives way to a spare node.
// Later on a spare would lack the earlier segments, so the seat is dropped, and
// repair fills it after the commit.
//
// In a cluster with zones, a plan may have a fallback: a smaller m, for versions that
// are written while a zone is down. [Choose] then takes the place of Place.
//
// A node that converts a version has pieces but no key. It begins with [ToSeats], and
// fills its segments itself.
//
// # Lease and fence
//
// Seats are written before any record names them, so the collector has to tell an
// abandoned upload from a slow one. Every request carries the upload's lease,
// which is a ballot, and the upload renews it until it is closed. To collect idle
// seats, a steward first raises the fence in the name's register to their lease
// or above. Confirm is called during the write to that same register, and needs a
// lease above the fence. If it has none, it takes a new one, and counts only what
// the holders then say that they still have.
//
// # Reading
//
// [Source.Copy] cuts a range into stripes, and for each one:
//
//  1. Fetch the data pieces that it covers, and with the first stripe the key's
//     subshares. If a holder fails or is slow, ask others too.
//  2. Rebuild any piece that did not come from m others.
//  3. Open the sealed chunks, and write them out.
//
// [Source.Subshares] is the other way to read: it copies a lost seat's subshares
// from a repair set, without reconstructing the key.
//
// # Invariants
//
//   - No node is sent two seats of one dealing, even if it seemed to fail. It
//     would have more of the key than the threshold allows for.
//   - A slow holder is dropped only once ack other seats have the segment, or its
//     request has timed out.
//   - An upload holds a bounded number of segments, and a read of stripes, so
//     memory does not grow with the object.
//   - A chunk that fails its checksum counts as missing.
//   - A lack of seats is reported as Damaged only if the holders that did not answer
//     could not have made it up.
package seats
