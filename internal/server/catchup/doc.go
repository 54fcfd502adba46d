// Package catchup says for which of its partitions a node may answer, given the
// maps that it has seen and what it has caught up on. It only keeps the books:
// package node does the purging, restoring and copying.
//
// A [State] lists the work that is left. [State.Next] derives it for each new map,
// and is the place to begin reading. A replica answers for a partition only if
// the map lists its store, and the partition is none of these:
//
//   - stale: it has registers from an earlier time in the group, which are to be purged;
//   - forgotten: it lacks promises, which are to be restored from r other replicas;
//   - waiting: its bucket has yet to admit this new store in place of the old one.
//
// A State is stored before the map that it follows from. So after a crash in between,
// a node may refuse too much, but never answers where it must not.
package catchup
