// Package powercut leaves a data directory as a power cut may leave it.
//
// The store works on real files, which stand for the kernel's cache. It opens, commits
// and syncs them through a [Cache], which makes no real sync. Begin with cache.go.
//
//  1. [Cache.Hold] counts everything so far as written to the disk. From then on, each
//     sync takes an image of the file, or notes the entries of the directory. So writes
//     that do not go through the Cache are seen too.
//  2. A [Trap] may stop the process at one [Step] of its work on the disk.
//  3. After [Cache.Restart], another process goes on with the same unsynced writes.
//  4. [Cache.Cut] keeps a random part of all that is not synced.
//
// # What a cut may do
//
//   - Each sector of 512 bytes is as it was when the file's last finished sync began, or
//     as it is now. A punched hole counts as a write of zeros.
//   - A file has the length of that sync, its present one, or one between them.
//   - Each creation, rename and removal since the directory's last sync is kept or lost,
//     whatever becomes of the others. A rename is atomic. Syncing a file does not
//     sync its name.
//   - A directory that was made since Hold may be lost, until its parent is synced.
//
// It does not tear a sector, bring back a state that a sector had between two syncs, or
// forget the writes of a sync that failed.
package powercut
