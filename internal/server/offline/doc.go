// Package offline reads objects out of the data directories of stopped nodes, with no
// running cluster and no certificates. It changes nothing in them.
//
//  1. [Open] opens the directories, and takes the latest map in any of them. It reads
//     each one through, to find the partitions for which its node would have answered
//     under that map (cluster.go).
//  2. [Cluster.Objects] merges the directories' names (objects.go), and applies the
//     register's read rule to each (candidates.go).
//  3. [Cluster.Copy] reads a version with the ordinary reader of package seats, whose
//     requests are answered from the directories within this process (seats.go).
//
// Where the directories settle a name, the result is what the cluster would have given.
// Anything else comes with a [Doubt].
package offline
