// Package cluster is the map, and the placement that follows from it. It does no I/O.
//
// A [Map] is the roster and the buckets, numbered by an epoch. It never changes once
// it is shared: [Map.Next] returns a copy to edit. Begin with map.go.
//
// Anyone with the map can work out where things belong:
//
//   - A name hashes to a [Partition], whose records are on the nodes of [Map.Group].
//     This is part of the stored format, as records are found by it.
//   - A version's seats go to the first nodes of [Map.Rank]. That is only a
//     preference, as the record lists the actual holders.
//
// A change of the roster or of a bucket's quorums takes three maps (change.go):
//
//  1. [Map.BeginChange] keeps the old groups beside the new, and operations need
//     quorums of both.
//  2. [Map.EndChange] drops the old groups, once the records have been copied.
//  3. [Map.EndMoves] drops the nodes that are leaving, once their seats have moved.
//
// The map's [Format] says which rules it follows, among them who its [Map.Voters] are.
//
// A node that comes back with a new store refills it bucket by bucket, through the
// stages in refill.go.
package cluster
