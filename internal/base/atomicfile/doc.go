// Package atomicfile writes files that are whole or absent after a crash.
//
// Every write takes the same steps:
//
//  1. Create a temporary file in the directory of the final one, and write the data.
//  2. Sync and close it.
//  3. Publish it: give it its final name, by a rename or a hard link.
//  4. Sync the directory, so that the name survives a power cut too.
//
// A failure before step 4 leaves the earlier file as it was, and the temporary file
// is removed. A crash can leave one behind, with a name like .strew-*.tmp. On a file
// system without hard links, a crash in [Create] can also leave an empty file.
//
// [Create] and [Replace] do all this for data in memory. [Temp] is for data that is
// streamed. A node's own data does not come through here, because it must go through
// the disk that the simulator can replace. Only its directory does, by [MkdirAllWith].
package atomicfile
