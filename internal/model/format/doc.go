// Package format is the stored form of an object. It does no I/O, and docs/formats.md
// gives the same to the byte. Begin with record.go and version.go.
//
// From the top down:
//
//   - A [Key] is a bucket and a name. Its register holds a [Record].
//   - A record has the current [Version], and those that are still being uploaded.
//   - A version lists the holders of its n seats, and the [Part]s of its data.
//   - A seat is one [Holding] of subshares, and one holding with a piece of each part.
//   - A holding is a sequence of chunks. Each ends in a checksum that also covers its
//     key, holding and index, so a chunk in the wrong place counts as damaged. A [Span]
//     names a run of them.
//
// A [Sealer] encrypts a part's chunks, and a [Layout] says which of its bytes go to
// which piece. [Query], [Page] and [Digest] are how a node reports what it stores.
//
// The CBOR keys and the order of array fields are part of the stored and wire formats.
package format
