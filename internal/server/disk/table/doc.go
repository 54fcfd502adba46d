// Package table is an ordered table in a bbolt file that notices its own damage.
//
// A [Table] is an open file. [Table.Read] gives a [View] of it, and [Table.Update]
// commits the changes collected in a [Tx]. A [Copy] compacts a table while it serves,
// and [Lenient] reads what is left of a damaged one. Begin with row.go and view.go.
//
// # Invariants
//
//   - Each row has a checksum over its key and head, so a row that is returned is
//     whole. Its body is for the caller to check.
//   - Each row has a link, which is a hash of the next row's key. A key is reported
//     absent only if the row before its place links to the row after it. The table's
//     own first row ensures that there is always a row before.
//   - Each commit stores the total: the XOR of all rows' checksums. If the disk puts a
//     page back to an earlier state, its rows and links may all be whole, and only
//     [Table.Audit] finds it, by comparing the rows with the total.
//   - Readers see only commits that are synced, and never wait for a commit's sync.
//
// Any goroutine may call Read and Progress. The caller must run the other methods one
// at a time, except where they say otherwise.
package table
