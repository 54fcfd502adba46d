// Package disk keeps everything that one node stores: the map, its replicas of
// records, and its holdings. A [Store] is an open data directory. Begin with
// store.go, commit.go and put.go; docs/disk.md gives the format to the byte.
//
// # The data directory
//
//	identity       the format version, the cluster and the node
//	main.db        the main file: one checksummed table (package table) with the map,
//	               notes, registers, small chunks, and the place of every large chunk
//	00000001.bulk  large chunks, appended and never moved within a file
//	reserve        4 MiB to give up when something else fills the disk
//	main.new       a main file that is being built or compacted
//	main.damaged, main.renounced
//	               a main file that is no longer trusted, until the next Open
//	main.aside     the last damaged main file, for a person to look at
//
// A chunk in a bulk file counts only once the main file points at it. Until then,
// or after that main file is lost, it is an orphan.
//
// # A put
//
//  1. Verify each chunk's checksum, and split the chunks into small and large.
//  2. Claim room for them, or fail with [ErrFull].
//  3. Append the large chunks to the active bulk file, and sync it.
//  4. In a group commit, write the holdings' rows with the small chunks, and the
//     rows that point at the large ones.
//  5. Let upkeep touch the bulk file again, release the claim, and return.
//
// A crash between steps 3 and 4 leaves orphans, which upkeep erases.
//
// # A group commit
//
//  1. A caller queues its change, and waits for the commit lock or for another
//     caller to commit that change.
//  2. The caller that gets the lock yields to other goroutines that are ready to
//     queue theirs, and takes as many changes as there is room for: a batch.
//  3. The changes run in order against one transaction in memory. Each sees those
//     before it, and has its own error.
//  4. The table commits and syncs the transaction. Only then do readers see it.
//  5. The map and the other state in memory are brought up to date.
//  6. Every caller in the batch is woken.
//
// # Invariants
//
//   - Nothing is acknowledged or shown to a reader before it is synced.
//   - A commit that fails for lack of space has changed nothing. If the disk fails
//     a batch in another way, or the sync of chunks, the store fails, as it is no
//     longer known what is on the disk.
//   - Damage costs as little as can be proved: one chunk, one register, or, if the
//     table itself is damaged, the node's promises. Then the store fails, and [Open]
//     starts a new one with the holdings and registers that can be saved.
//   - A store that may have lost a promise never keeps its ID.
//
// # Locks
//
// A goroutine takes locks from the top of this list down, and holds at most one
// from each line.
//
//  1. upkeep.lock for a round of Maintain, or scrubber.lock for a call of Scrub.
//  2. commits.lock to change the main file, bulk.lock to append to a bulk file,
//     openFile.syncLock to sync one, or space.claims to admit a write.
//  3. The table's lock for readers, which is held while a view or a batch is in use.
//  4. Any field named mu.
//
// The locks that are held across Disk.Commit or Disk.Sync are of type wait.Mutex,
// which waits on a channel, so a store with a slow [Disk] runs under testing/synctest.
// A store has no goroutines of its own: the node calls Maintain and Scrub.
//
// # Files
//
//	starting and stopping  store, open, identity, untrusted, salvage, aside, lineage
//	the group commit       commit
//	chunks                 put, get, releasedreads
//	records                registers, restore, purge, scan, uploads
//	the map and notes      map, notes
//	the form of rows       keys, fields, holding, replica, partitions, place
//	bulk files             bulk (appending), bulktree (their bbolt tree), bulkstatus
//	upkeep                 maintain (one round), expire, dropbuckets, scrub
//	  of bulk files        review, orphans, move, erase
//	  of the main file     compact, trim, unpin
//	free space             space, reserve
//	the operating system   disk, disk_*, fileops, holes*
//	for lab/damage         extents
package disk
